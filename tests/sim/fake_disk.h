/* Files and names in memory, each as a program sees it and as a power cut would leave it. */
#pragma once

#include "base/buffer.h"

enum {
    PLATTER_PATH_BYTES = 96
};

struct inode {
    struct inode *next, *twin;
    struct buffer seen, kept;
    struct buffer dirty; /* a byte for each sector that the next sync is to write */
    bool is_folder, is_locked;
};

/* An entry of a folder, or a change of entries that no sync has covered. */
struct link {
    char path[PLATTER_PATH_BYTES]; /* gets the inode; may be empty in a change */
    char gone[PLATTER_PATH_BYTES]; /* what a change takes away; may be empty */
    struct inode *inode;
};

struct links ARRAY_OF(struct link);

/* Starts zeroed. The root folder, whose path is empty, has no entry. */
struct platter {
    struct inode *inodes;
    struct links seen, kept, changes;
};

void platter_free(struct platter *platter);
void platter_copy(const struct platter *from, struct platter *to);

/* NULL if there is none. */
struct inode *platter_find(const struct platter *platter, const char *path);

bool path_lies_in(const char *path, const char *folder);
bool platter_has_parent(const struct platter *platter, const char *path);

struct inode *platter_create(struct platter *platter, const char *path, bool is_folder);

/* With an empty `to`, it removes. */
void platter_rename(struct platter *platter, const char *from, const char *to);
void platter_sync_folder(struct platter *platter, const char *folder);

void inode_write(struct inode *inode, const void *data, size_t size, uint64_t offset);
void inode_resize(struct inode *inode, uint64_t size);
void inode_sync(struct inode *inode);

/* As Linux does after a failed sync: the pages count as written, and never will be. */
void inode_forget_writes(struct inode *inode);

enum cut {
    CUT_AT_RANDOM,
    CUT_DROPS_ALL,
    CUT_KEEPS_ALL,
    CUT_KINDS
};

/* Keeps, drops or tears each change that was not synced. */
void platter_cut_power(struct platter *platter, enum cut cut);

/* Durably gives a folder what it has in `from`, or deletes it if that is NULL. */
void platter_replace(struct platter *platter, const char *folder, const struct platter *from);
