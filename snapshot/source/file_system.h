/* Tells how far a backup can rely on what each file system says about its files. */
#pragma once

#include "base/error.h"
#include "snapshot/os/file_stat.h"
#include "snapshot/os/mounts.h"

struct file_system {
    bool makes_up_inodes; /* a file's number may change, or be that of another */
    bool is_sherd;        /* its numbers change only between mounts, and no two files share one */
    bool may_misstate_sizes;
    bool is_generated; /* by the kernel as it is read, as /proc and /sys are */

    /* The rest is private. */
    bool is_in_memory, is_overlay, lacks_flags;
    unsigned recent_writebacks;
    int64_t synced_ns;
};

/* Those that a backup has met. Starts zeroed, except for `mounts`. */
struct file_systems {
    const struct mounts *mounts;
    struct known_file_system *table, *last;
};

void file_systems_close(struct file_systems *systems);

/* The file system of a name in a folder, whose stat is `info`. It lasts until they are closed. */
status file_systems_find(struct file_systems *systems, int folder, const char *name,
                         const struct stat *info, struct file_system **out);

/* A file's stat, without what the file system makes up. */
struct file_stat file_system_stat(const struct file_system *system, const struct stat *info);

/* Call this before an open regular file is read. A write through a shared memory map changes the
 * file's times only if its page was clean, so this has the dirty pages written back. False if a
 * later change may still leave the stat as it is. */
bool file_system_track_writes(struct file_system *system, int fd, const struct stat *info,
                              int64_t now_ns);

/* The chattr flags of an open file or folder. */
uint32_t file_system_flags(struct file_system *system, int fd);
