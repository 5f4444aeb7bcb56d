/* Holds the files and folders of a mount that are in memory. Each is a node, like an inode, with
 * any number of names.
 *
 * A node lives while it has a name or a reference. Everything in this driver runs on one thread. */
#pragma once

#include "base/hash.h"
#include "chunker/chunker.h"
#include "drivers/fs/patches.h"
#include "snapshot/format/detached_pointer.h"

#include <time.h>

/* What the nodes of one mount share. Starts zeroed, except for the fetcher's store and the
 * chunker. */
struct node_tree {
    struct fetcher fetcher;
    struct chunker chunker;
    struct fs_node *named, *orphans; /* every node is on one of these lists */
    struct hard_link *hard_links;
    size_t held_bytes; /* by all patches */
    uint64_t last_number;
    struct overrides *overrides; /* see inode_numbers.h */
    struct anchors anchors;
    bool is_writable;
};

struct name {
    struct fs_node *folder, *node;
    struct name *prev, *next; /* of the same node */
    UT_hash_handle hh;
    char text[];
};

/* Finds the node of a stored hard link from any of its names. */
struct hard_link {
    struct fs_node *node;
    UT_hash_handle hh;
    uint8_t key[];
};

enum node_role {
    NODE_PLAIN,
    NODE_TOP,           /* of a snapshot or a volume */
    NODE_SERIES_FOLDER, /* the folder of all series */
    NODE_SERIES,        /* the folder of its snapshots */
    NODE_LATEST         /* the symlink to the newest of them */
};

struct fs_node {
    struct fs_node *prev, *next;
    struct name *names;
    uint32_t name_count;
    enum node_role role;
    uint64_t references; /* the kernel's, and ours */
    uint64_t number;     /* st_ino */
    struct hard_link *hard_link;

    /* It owns its slices, and has no name or first path. A root holds the content. */
    struct entry entry;
    struct timespec atime, ctime;
    bool is_dirty; /* its entry must be written anew, and so must those of the folders above */
    size_t saving; /* during a commit, its place among what is saved, from 1 */

    /* A file is the first `kept_bytes` of its content, then zeros up to `size`, under its patches.
     */
    uint64_t size, kept_bytes;
    struct content former; /* what it held before it was cut short, or replaced. It may be gone */
    struct patches patches;
    struct write_stream *stream;
    bool was_streamed;   /* with the patches that it has */
    uint64_t hole_bytes; /* of the content, at least; valid with `knows_holes` */
    bool knows_holes;

    /* A folder. */
    struct name *children;
    uint64_t subfolder_count; /* among those */
    bool is_loaded, is_sorted;
    bool is_damaged; /* some of its entries are lost; in a volume, all */
    bool meets_links,
        knows_links; /* of a top: whether its tree has hard links, and all are loaded */
};

static inline bool node_is_folder(const struct fs_node *node)
{
    return node->entry.type == ENTRY_FOLDER;
}

static inline struct fs_node *node_parent(const struct fs_node *node)
{
    return node->names ? node->names->folder : NULL;
}

static inline struct slice name_slice(const struct name *name)
{
    return (struct slice){(const uint8_t *)name->text, name->hh.keylen};
}

/* Whether a file's bytes differ from its content. */
static inline bool node_has_new_bytes(const struct fs_node *node)
{
    uint64_t stored = node->entry.content.size;
    return node->entry.type == ENTRY_FILE &&
           (node->patches.list.count || node->size != stored || node->kept_bytes != stored);
}

void node_tree_close(struct node_tree *nodes);

/* Copies the entry. The caller has one reference. */
status node_new(struct node_tree *nodes, const struct entry *entry, uint64_t number,
                struct fs_node **out);
void node_release(struct node_tree *nodes, struct fs_node *node, uint64_t references);

/* Marks it dirty, and every folder above it. */
void node_touch(struct fs_node *node);

/* Takes durable content that holds all of its bytes or entries. */
void node_adopt(struct fs_node *node, const struct content *content);

void node_drop_patches(struct node_tree *nodes, struct fs_node *node);

/* NULL if the folder is no longer in a tree. */
struct fs_node *node_top(struct fs_node *folder);

struct name *name_find(const struct fs_node *folder, struct slice text);
status name_add(struct node_tree *nodes, struct fs_node *folder, struct slice text,
                struct fs_node *node);

/* Gives a name to another node. It cannot fail. */
void name_point(struct node_tree *nodes, struct name *name, struct fs_node *node);
void name_remove(struct node_tree *nodes, struct name *name);
void names_clear(struct node_tree *nodes, struct fs_node *folder);
void names_sort(struct fs_node *folder);

/* Replaces the buffer's contents with the path from the top. */
status name_path(const struct name *name, struct buffer *path);
