/* Holds the parts of a file's stat that identify its version. While they stay the same, the file
 * has not changed. */
#pragma once

#include "base/util.h"

#include <sys/stat.h>

struct file_stat {
    uint64_t inode, size;
    struct timespec mtime, ctime;
};

struct file_stat file_stat_of(const struct stat *info);
bool file_stat_equal(const struct file_stat *a, const struct file_stat *b);

/* Whether its ctime is finer than the hundredths of a second that FAT and exFAT keep at best. */
bool file_stat_is_fine(const struct file_stat *file_stat);

/* Whether every change after `now_ns` is sure to give another stat. A file system's clock ticks
 * coarsely, so a second change within the tick of the last would not. */
bool file_stat_is_reliable(const struct file_stat *file_stat, int64_t now_ns);
