/* How many failures a placement survives, and which default class suits a store's disks. These are
 * decisions only: they read or edit a map, and touch nothing else. */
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

/* Whether any number of disks, devices or nodes holds no more of the components in `disks` than as
 * many can hold in `than`. Then no fewer failures are survived, whatever the class. Where old data
 * is kept in place, only the default class counts: any new node would improve on some other. */
bool margin_is_as_safe(const struct map *map, const uint32_t disks[MAX_WIDTH],
                       const uint32_t than[MAX_WIDTH]);

/* Whether what is written now at this class, to any stand-ins, survives as many failures as it
 * would on the supernode's own disks. A stronger class need only match the default one. */
bool margin_is_kept(const struct map *map, const Pb__Supernode *supernode, unsigned redundancy);

/* The class with which any one of two to four nodes may fail, or else devices, or else disks. One
 * disk gets one spare fragment, against bad sectors. */
unsigned margin_suggest_redundancy(const struct map *map);

/* Sets the default class. If it rises, the classes that it passes are outgrown. */
void margin_set_redundancy(struct map *map, unsigned redundancy);

/* Records which disks share a device. `devices` has one for each disk, as struct disk_status gives
 * it; a disk with 0 stays as it is. Returns whether the map has changed. */
bool margin_note_devices(struct map *map, const uint64_t *devices);
