/* Where components go. These are decisions only: they edit a map and touch nothing else.
 *
 * A supernode's components spread over nodes first, then devices, then disks. Among equal places,
 * the one with the least of all supernodes wins. */
#pragma once

#include "cluster/map/map.h"

/* Enough supernodes for components to fill this many disks evenly, and in a cluster of `nodes` for
 * each to write nearly the same share. `nodes` is 0 for a local store. */
unsigned placement_supernodes(size_t disks, size_t nodes, unsigned width);

/* A node or a device goes by the first of its disks. */
uint32_t placement_domain_of(const struct map *map, enum domain domain, uint32_t disk);

/* Sets `writers` to a component for each supernode: the present one, unless its disk cannot lead or
 * its node writes two more than another that could. */
status placement_choose_writers(const struct map *map, const bool *leads, uint32_t *writers);

/* Adds `count` supernodes, a power of two, to a map that has disks and none. */
status placement_create(struct map *map, unsigned count);

/* Moves components off the disks that are not `up`, not serving, or take less than others do, and
 * back to those that have returned. A move off a disk that still serves is to a stand-in. The moves
 * start at `term`. Sets `moved` if there was any. ERR_RETRY if no disk will do. */
status placement_repair(struct map *map, Pb__Supernode *supernode, const bool *up, uint32_t term,
                        int64_t wall_ns, bool *moved);

/* The same for every supernode. One whose components move gets a new term. */
status placement_repair_all(struct map *map, const bool *up, int64_t wall_ns, bool *moved);
