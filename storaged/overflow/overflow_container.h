/* An overflow container lies on another disk than its component's home, for the reason that spill.h
 * gives. This is a disk's part in that: it tells readers what it holds, and offers containers to
 * move. The first two functions implement the calls of the same names in
 * cluster/calls/disk_calls.h, and are thread-safe. */
#pragma once

#include "storaged/compact/compaction_plan.h"

status disk_announce(struct disk *disk, struct coordinator *coordinator, uint64_t *version,
                     struct buffer *out);
status disk_list_containers(struct disk *disk, struct prefix prefix, struct listed_containers *out);

/* The size from which a container is large enough to be moved, which the Diffloc paper calls the
 * slide bar. The smaller ones fill at most a tenth of `capacity_bytes`. Sorts `sizes`. */
uint64_t large_container_threshold(uint64_t *sizes, size_t count, uint64_t capacity_bytes);

/* Records of deaths go to a component's home. So a server asks the writers for those that concern
 * its overflow containers, in order to compact them. */
status overflow_fetch_deaths(const struct server_context *server, const struct map *map);
