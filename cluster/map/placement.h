/* Chooses the disk for each component, and the writer for each supernode. It only edits a map.
 *
 * A supernode's components are spread over nodes first, then over devices, then over disks. Among
 * equally safe disks, the one that holds the least is chosen. */
#pragma once

#include "cluster/map/map.h"

/* Enough supernodes for components to fill this many disks evenly, and in a cluster of `nodes` for
 * each to write nearly the same share. `nodes` is 0 for a local store. */
unsigned placement_supernodes(size_t disks, size_t nodes, unsigned width);

/* Names a node or a device by the number of its first disk. */
uint32_t placement_domain_of(const struct map *map, enum domain domain, uint32_t disk);

/* Sets `writers` to a component for each supernode: the present one, unless its disk cannot lead or
 * its node writes two more than another that could. While a disk is away, only its own supernodes
 * change their writers, since a change pauses a supernode. */
status placement_choose_writers(const struct map *map, const bool *leads, uint32_t *writers);

/* Adds `count` supernodes, a power of two, to a map that has disks and none. */
status placement_create(struct map *map, unsigned count);

/* Moves components off the disks that are not `up`, are not serving, or accept less than other
 * disks do, and moves them back to disks that have returned. If the old disk is still in service,
 * the new one is only a stand-in. The moves take effect from `term` on. Sets `moved` if there was
 * any. ERR_RETRY if no disk will do. */
status placement_repair(struct map *map, Pb__Supernode *supernode, const bool *up, uint32_t term,
                        int64_t wall_ns, bool *moved);

/* The same for every supernode. One whose components move gets a new term. */
status placement_repair_all(struct map *map, const bool *up, int64_t wall_ns, bool *moved);
