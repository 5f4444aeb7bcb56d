/* Loads stored folders into memory as nodes, and unloads them when they are no longer needed.
 *
 * A stored hard link knows only the path of its first name. So when the first is met, the whole
 * tree is searched once, and the folders that hold such names stay loaded. */
#pragma once

#include "drivers/fs/node.h"

/* Loads the children, if they are not loaded. Lost entries leave the folder damaged, or in a
 * volume give it a damaged subfolder. */
status folder_open(struct node_tree *nodes, struct fs_node *folder);

/* Loads every hard link of the folder's tree. Call this before a folder moves, which changes
 * paths. */
status folder_find_links(struct node_tree *nodes, struct fs_node *folder);

/* Unloads the children of a folder, if nothing needs them. Takes any node. */
void folder_trim(struct node_tree *nodes, struct fs_node *node);

/* 2 plus the number of its subfolders. It reads the folder only if its entry does not record that.
 * If it cannot, it gives 1, which tells programs not to count on it. */
uint64_t folder_link_count(struct node_tree *nodes, struct fs_node *folder);
