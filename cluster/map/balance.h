/* Plans which components to move so that they are spread safely and the disks fill evenly. It only
 * edits a map; each supernode's writer moves the data afterwards.
 *
 * Every move lowers one ranked measure, so balancing always comes to an end. The parts of the
 * measure, most important first, are:
 * - for each supernode, the sum of the squares of how many components each node holds;
 * - the same for each device, and then for each disk;
 * - the sum of the squares of each disk's load, which is the weight of its components by
 *   supernode_load.h;
 * - the same with each load divided by the disk's capacity.
 *
 * Measured weights are rough, so a small gain in the last two parts moves nothing. */
#pragma once

#include "cluster/map/map.h"

/* One for each disk of the map. */
struct disk_capacity {
    bool serves; /* it may be given components */
    uint64_t capacity_bytes;
    uint64_t foreign_bytes; /* of that, what other programs have taken */
};

/* `stored_bytes` is what all disks hold together: no disk is given more than would fit. A supernode
 * whose components move gets a new term. Sets `moved` if any does. */
status balance(struct map *map, const struct disk_capacity *disks, uint64_t stored_bytes,
               bool *moved);
