/* Where components go. These are decisions only: they edit a map and touch nothing else.
 *
 * A supernode's components spread over nodes first and disks second. Among equal places, the one
 * with the least of all supernodes wins. */
#pragma once

#include "overlay/map.h"

/* Enough supernodes for components to fill this many disks evenly, and in a cluster of `nodes` for
 * each to write nearly the same share. `nodes` is 0 for a local store. */
unsigned placement_supernodes(size_t disks, size_t nodes, unsigned width);

/* How many nodes have a disk in `among`, or any disk if that is NULL. */
size_t placement_count_nodes(const struct map *map, const bool *among);

/* A node goes by the first of its disks. */
uint32_t placement_node_of(const struct map *map, uint32_t disk);

/* Sets `writers` to a component for each supernode: the present one, unless its disk cannot lead or
 * its node writes two more than another that could. */
status placement_choose_writers(const struct map *map, const bool *leads, uint32_t *writers);

/* Adds `count` supernodes, a power of two, to a map that has disks and none. */
status placement_create(struct map *map, unsigned count);

/* Moves components off the disks that are not `up` or not serving, and back to those that have
 * returned. A move off a disk that is merely absent is to a stand-in. The moves start at `term`.
 * Sets `moved` if there was any. ERR_RETRY if no disk will do. */
status placement_mend(struct map *map, Pb__Supernode *supernode, const bool *up, uint32_t term,
                      int64_t wall_ns, bool *moved);

/* Whether any number of disks, or of nodes, holds no more of the components in `disks` than as many
 * can hold in `than`. Then no fewer failures are survived, whatever the class. Where old data is
 * kept in place, only the default class counts: any new node would improve on some other. */
bool placement_is_as_safe(const struct map *map, const uint32_t disks[MAX_WIDTH],
                          const uint32_t than[MAX_WIDTH]);

/* How few disks, or nodes, must fail to leave fewer than `needed` of these components, when
 * component i lies on disks[i]. */
uint32_t placement_fatal_count(const struct map *map, const uint32_t disks[MAX_WIDTH],
                               uint32_t components, unsigned needed, bool by_node);
