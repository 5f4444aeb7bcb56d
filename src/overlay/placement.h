/* Where components go. These are decisions only: they edit a map and touch nothing else.
 *
 * A supernode's components spread over nodes first and disks second. Among equal places, the one
 * with the least of all supernodes wins. */
#pragma once

#include "overlay/map.h"

/* Enough supernodes for components to fill this many disks evenly. */
unsigned placement_default_supernodes(size_t disk_count, unsigned width);

/* Enough, too, for each of the map's nodes to write nearly the same share. */
unsigned placement_cluster_supernodes(const struct map *map);

/* Sets `writers` to a component for each supernode: the present one, unless its disk cannot lead or
 * its node writes two more than another that could. */
status placement_choose_writers(const struct map *map, const bool *leads, uint32_t *writers);

/* Adds `count` supernodes, a power of two, to a map that has disks and none. */
status placement_create(struct map *map, unsigned count);

/* Moves components off the disks that are not `up`, and off crowded places when an emptier one is
 * up. The moves start at the supernode's term. ERR_RETRY if no disk is up. */
status placement_mend(struct map *map, Pb__Supernode *supernode, const bool *up);

/* How few disks, or nodes, must fail to leave fewer than `needed` of these components, when
 * component i lies on disks[i]. */
uint32_t placement_fatal_count(const struct map *map, const uint32_t disks[MAX_WIDTH],
                               uint32_t components, unsigned needed, bool by_node);
