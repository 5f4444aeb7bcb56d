/* A disk's part in lodging: containers that lie away from their component's home. The first two
 * serve the calls of their names in cluster/calls/transport.h, and are thread-safe. */
#pragma once

#include "storaged/compact/compaction_plan.h"

status disk_announce(struct disk *disk, struct coordinator *coordinator, uint64_t *version,
                     struct buffer *out);
status disk_list_containers(struct disk *disk, struct prefix prefix, struct listed_containers *out);

/* The slide bar: the size from which a container is large. The smaller ones fill at most a tenth of
 * `capacity_bytes`. Sorts `sizes`. */
uint64_t large_container_threshold(uint64_t *sizes, size_t count, uint64_t capacity_bytes);

/* Records of deaths go to a component's home. So a server asks the writers for those that concern
 * its lodgers, in order to reclaim their space. */
status overflow_fetch_deaths(const struct server_context *server, const struct map *map);
