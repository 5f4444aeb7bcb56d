/* Ballast is a file that holds room on a file system, where nothing else can take it. It is given
 * up when that file system is full, so that a store can still forget, collect and compact. */
#pragma once

#include "storaged/disk/disk.h"

/* Keeps a file of ballast on each file system, which is room for forgetting and collecting that
 * nothing else can take. Of the disks in `all` that share one, the first has the file. */
void disk_adjust_ballast(struct disk *disk, const struct disk_list *all);

/* Gives up the ballast, or with `only_half` half of a large one. Returns whether there was any. */
bool disk_drop_ballast(struct disk *disk, bool only_half);
uint64_t disk_ballast_bytes(struct disk *disk);

/* disk_adjust_ballast, for each disk that is up. */
void disks_adjust_ballast(const struct disk_list *all, struct coordinator *coordinator);
