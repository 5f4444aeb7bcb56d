/* Balancing: a decision only, which edits a map and touches nothing else.
 *
 * Every move lowers one ranked measure, so balancing settles. Its parts, the weightiest first:
 *   1. for each supernode, the squares of how many components each node holds;
 *   2. the same for each device, and then for each disk;
 *   3. the squares of each disk's load, which is the sum of its weights by
 * cluster/map/supernode_load.h;
 *   4. the same, each over the disk's capacity, which is its fill.
 * Weights that were measured are rough, so then a small gain in the last two moves nothing. */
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
