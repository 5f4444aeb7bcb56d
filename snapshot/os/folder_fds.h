/* Keeps a bounded number of descriptors for any number of nested folders. Threads may share it.
 *
 * A folder that nobody uses may be closed. It is opened again downwards from an ancestor, one name
 * at a time and never through a symlink, so it cannot lead out of the top folder. */
#pragma once

#include "base/env.h"

#include <sys/types.h>

/* The caller owns it, and keeps a parent for as long as its children. */
struct folder_fd {
    struct folder_fd *parent;
    const char *name;
    bool path_only; /* it cannot be read, and is opened with O_PATH */
    dev_t device;
    ino_t inode; /* 0 where the file system makes the numbers up */

    int fd; /* valid while it is in use */
    size_t depth, users;
    struct folder_fd *prev, *next;
};

struct folder_fds;

/* Keeps at most `limit` descriptors beside those in use. The caller frees `*out`, after a failure
 * too. */
status folder_fds_new(const struct env *env, size_t limit, struct folder_fds **out);
void folder_fds_free(struct folder_fds *fds);

/* Takes ownership of `folder->fd`, with one use. The top folder must stay in use. */
void folder_fds_add(struct folder_fds *fds, struct folder_fd *folder);

/* Closes it for good. */
void folder_fds_remove(struct folder_fds *fds, struct folder_fd *folder);

/* Fails if the folder was closed, and has been moved or replaced since. */
status folder_fds_use(struct folder_fds *fds, struct folder_fd *folder);
void folder_fds_done(struct folder_fds *fds, struct folder_fd *folder);
