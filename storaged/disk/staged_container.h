/* A rebuild or a compaction writes a whole container at once. It is staged under a temporary name,
 * and installed under its own once it is synced. So a crash never leaves a record that only seems
 * to be there. The first two calls serve those of the same names in cluster/calls/disk_calls.h. */
#pragma once

#include "storaged/disk/disk.h"

status disk_stage(struct disk *disk, uint64_t container, uint64_t offset, struct slice records,
                  bool use_reserve);
status disk_install(struct disk *disk, const struct map *map, uint64_t container, uint64_t size);

/* Syncs a container that is being filled, and compares the medium with what was staged. A disk that
 * gives other bytes has failed. */
status disk_verify_staged(struct disk *disk, uint64_t container);

/* Discards the containers that nobody has added to for this long. */
void disk_discard_stale(struct disk *disk, int64_t idle_ns);

/* Deletes those that an earlier process left. It waits for a write, so that reads change nothing.
 */
void disk_discard_leftovers(struct disk *disk);
