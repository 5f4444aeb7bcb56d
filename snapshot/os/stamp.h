/* What stat tells of a file's version. While it stays the same, the file has not changed. */
#pragma once

#include "base/util.h"

#include <sys/stat.h>

struct stamp {
    uint64_t inode, size;
    struct timespec mtime, ctime;
};

struct stamp stamp_of(const struct stat *info);
bool stamp_equal(const struct stamp *a, const struct stamp *b);

/* Whether its ctime is finer than the hundredths of a second that FAT and exFAT keep at best. */
bool stamp_is_fine(const struct stamp *stamp);

/* Whether every change after `now_ns` is sure to give another stamp. A file system's clock ticks
 * coarsely, so a second change within the tick of the last would not. */
bool stamp_is_settled(const struct stamp *stamp, int64_t now_ns);
