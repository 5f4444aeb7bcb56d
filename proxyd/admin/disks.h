/* Carries out an operator's changes to the disks and to the settings, by editing the map. */
#pragma once

#include "proxyd/proxy.h"

/* client/admin.h has the contracts of these four. */
status proxy_add_disk(struct proxy *proxy, const char *node, const char *path,
                      uint64_t capacity_bytes);
status proxy_drain_disks(struct proxy *proxy, const struct disk_numbers *disks);
status proxy_remove_disks(struct proxy *proxy, const struct disk_numbers *disks, bool force);
status proxy_tune(struct proxy *proxy, const Pb__Tuning *changes);

/* Adds what all the disks hold to `bytes`. */
status proxy_add_used_bytes(struct proxy *proxy, const struct map *map, uint64_t *bytes);
