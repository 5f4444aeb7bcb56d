/* Assigns inode numbers that stay the same for the life of a mount.
 *
 * A stored name's number follows from its folder's number and its text, and takes no memory. A node
 * that was made or moved in this mount has another. That is noted when its folder is unloaded, in
 * 16 bytes, and given back when the folder is loaded again. */
#pragma once

#include "drivers/fs/node.h"

/* Derives a number from the salt and the bytes. */
uint64_t inode_number_derive(const struct node_tree *nodes, uint64_t salt, struct slice bytes);

/* Returns a number that the mount has not used before. */
uint64_t inode_number_new(struct node_tree *nodes);

/* Returns the number of a name in a folder that is being loaded. */
uint64_t inode_number_of_name(const struct node_tree *nodes, const struct fs_node *folder,
                              struct slice text);

/* Call this before a folder is unloaded, which must not happen if this fails. */
status inode_numbers_save(struct node_tree *nodes, const struct fs_node *folder);

/* Call this once a folder is loaded, when its nodes have their numbers. */
void inode_numbers_drop(struct node_tree *nodes, const struct fs_node *folder);

void inode_numbers_close(struct node_tree *nodes);
