/* Defines the file system interface through which a store reaches all of its files except the
 * index. Tests replace it with disks that fail.
 *
 * Nothing is durable until `sync` has returned for the file and `sync_folder` for its name. All
 * calls are thread-safe. Failures name the path. */
#pragma once

#include "base/buffer.h"

#include <limits.h>

#define LOCK_FILE "lock"

enum open_mode {
    OPEN_READ,
    OPEN_MEDIUM, /* for reads that come from the disk itself, and not from the page cache */
    OPEN_WRITE,  /* an existing file */
    OPEN_CREATE, /* a new file; ERR_EXISTS if the name is taken */
    OPEN_REPLACE /* a new or emptied file */
};

struct file {
    const struct file_ops *ops;
};

struct file_ops {
    /* All of the bytes, or an error: ERR_CORRUPT if the file ends first. */
    status (*read)(struct file *file, void *out, size_t size, uint64_t offset);
    /* Also starts the bytes on their way to the disk, so that a sync has less to wait for. */
    status (*write)(struct file *file, const void *data, size_t size, uint64_t offset);
    /* After a failure, what was written since the last sync is in doubt. Never try again. */
    status (*sync)(struct file *file);
    status (*truncate)(struct file *file, uint64_t size);
    status (*size)(struct file *file, uint64_t *size);
    /* A hint that these bytes will be read soon. */
    void (*read_ahead)(struct file *file, uint64_t offset, size_t size);
    void (*close)(struct file *file);
    /* Takes room on the disk for this many bytes, without writing them. Not every disk can. */
    status (*allocate)(struct file *file, uint64_t size);
    /* Reads all of the bytes if that needs no waiting, and says whether it did. May be NULL. */
    bool (*read_cached)(struct file *file, void *out, size_t size, uint64_t offset);
    /* Closes a file that `open_cached` opened for reading if that needs no waiting, and says
     * whether it did. */
    bool (*close_cached)(struct file *file);
};

struct space {
    uint64_t total_bytes;
    uint64_t free_bytes;
    uint64_t id; /* the same for folders of one file system */
};

typedef status (*vfs_visit)(void *context, const char *name, uint64_t size);

struct vfs {
    status (*open)(const struct vfs *vfs, const char *path, enum open_mode mode, struct file **out);
    /* Locks a folder until `out` is closed or the process ends. ERR_RETRY if another holds it. Only
     * a lock on its LOCK_FILE reaches other machines, and `creates` makes that file if it can. */
    status (*lock)(const struct vfs *vfs, const char *folder, bool creates, struct file **out);
    status (*make_folder)(const struct vfs *vfs, const char *path);
    /* ERR_REFUSED if we may not read it, or its file system has no such sync. */
    status (*sync_folder)(const struct vfs *vfs, const char *path);
    status (*rename)(const struct vfs *vfs, const char *from, const char *to);
    /* A file or an empty folder. */
    status (*remove)(const struct vfs *vfs, const char *path);
    /* Visits each entry in any order, and stops at the first failure. */
    status (*list)(const struct vfs *vfs, const char *folder, vfs_visit visit, void *context);
    status (*space)(const struct vfs *vfs, const char *folder, struct space *out);
    /* The absolute path of an existing folder, without links. */
    status (*resolve)(const struct vfs *vfs, const char *folder, char out[PATH_MAX]);
    /* A number, never 0, that is the same for folders on one drive, until the machine restarts. */
    status (*device)(const struct vfs *vfs, const char *folder, uint64_t *out);
    /* Changes nothing in a locked folder, but waits as a write would while its file system is
     * frozen. Unlike a write, it cannot keep the process from ending. ERR_REFUSED if it is
     * read-only. */
    status (*check_writes)(const struct vfs *vfs, const char *folder);
    /* Opens a file with OPEN_READ or OPEN_WRITE if the kernel has its path cached, and else gives
     * NULL. This never waits on a file system where `read_cached` works. May be NULL. */
    struct file *(*open_cached)(const struct vfs *vfs, const char *path, enum open_mode mode);
};

extern const struct vfs vfs_system;

static inline void file_close(struct file *file)
{
    if (file)
        file->ops->close(file);
}

status path_join(char out[PATH_MAX], const char *folder, const char *name);

/* What follows `folder/` in a path, or NULL if it lies elsewhere. */
const char *path_below(const char *path, const char *folder);

/* Appends a whole file to `out`. A larger one than `max_bytes` is ERR_CORRUPT. */
status vfs_read_file(const struct vfs *vfs, const char *path, size_t max_bytes, struct buffer *out);
status vfs_read_file_as(const struct vfs *vfs, const char *path, enum open_mode mode,
                        size_t max_bytes, struct buffer *out);

/* Durably replaces a file. After a crash it has the old contents or the new. */
status vfs_replace_file(const struct vfs *vfs, const char *folder, const char *name,
                        struct slice contents);

/* Durably makes a folder and any missing parents. It may exist already. */
status vfs_make_folders(const struct vfs *vfs, const char *path);
