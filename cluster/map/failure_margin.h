/* Works out how many disks, devices or nodes may fail under a placement, and which default
 * redundancy class suits a store's disks. It only reads or edits a map. */
#pragma once

#include "cluster/map/map.h"

/* The number of nodes, devices or disks among the disks in `among`, or among those that serve if
 * that is NULL. */
size_t margin_count_domains(const struct map *map, enum domain domain, const bool *among);

/* The largest kind of which the disks that serve make more than one; DOMAIN_DISK for one disk. */
enum domain margin_widest_domain(const struct map *map);

/* How few of a kind must fail to leave fewer than `needed` of these components, when component i
 * lies on disks[i]. */
uint32_t margin_fatal_count(const struct map *map, const uint32_t disks[MAX_WIDTH],
                            uint32_t components, unsigned needed, enum domain domain);

/* How many of the widest kind may fail if a class is spread evenly over them. */
unsigned margin_at_best(const struct map *map, unsigned redundancy);

/* Whether the placement `disks` survives every set of failures that the placement `than` is sure to
 * survive, at any class. If old data is kept in place, only the default class is compared, since
 * any new node would be an improvement for some other class. */
bool margin_is_as_safe(const struct map *map, const uint32_t disks[MAX_WIDTH],
                       const uint32_t than[MAX_WIDTH]);

/* Whether blocks of this class that are written now, with stand-ins for absent disks, survive as
 * many failures as they would on the supernode's own disks. A class above the default need only be
 * as safe as the default. */
bool margin_is_kept(const struct map *map, const Pb__Supernode *supernode, unsigned redundancy);

/* The class with which any one of two to four nodes may fail, or else devices, or else disks. One
 * disk gets one spare fragment, against bad sectors. */
unsigned margin_suggest_redundancy(const struct map *map);

/* Sets the default class. If it rises, the classes below it are marked as outgrown, so that their
 * data is recoded. */
void margin_set_redundancy(struct map *map, unsigned redundancy);

/* Records which disks share a device. `devices` has one for each disk, as struct disk_status gives
 * it; a disk with 0 stays as it is. Returns whether the map has changed. */
bool margin_note_devices(struct map *map, const uint64_t *devices);
