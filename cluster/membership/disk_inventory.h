/* Asks every disk of a store about itself, and records in the map which disks share a device and
 * which accept no more data. */
#pragma once

#include "base/pool.h"
#include "cluster/membership/coordinator.h"

enum {
    /* How many disks a task that runs all the time asks in one round, whatever the store's size. */
    DISKS_PER_ROUND = 12
};

struct counted_disk {
    enum disk_state state;
    enum intake intake;
    uint64_t used_bytes, capacity_bytes, room_bytes;
};

/* Starts zeroed. Both lists go by the disks' numbers. */
struct disk_inventory {
    size_t count;
    struct counted_disk *disks;
    uint64_t *devices;
};

/* Asks the disks side by side if there is a pool, so that several that hang cost one wait. */
status disk_inventory_take(struct disk_inventory *inventory, const struct map *map,
                           struct transport *transport, struct pool *pool);
void disk_inventory_free(struct disk_inventory *inventory);

/* Asks one disk again. Sets `is_news` if its state or its intake has changed. */
status disk_inventory_update(struct disk_inventory *inventory, struct transport *transport,
                             uint32_t disk, bool *is_news);

/* Returns whether the draft has changed. A disk that is merely full is left to
 * disk_inventory_mark_full, since its containers may yet be moved to make room. */
bool disk_inventory_apply(const struct disk_inventory *inventory, struct map *draft);

/* Marks the disks that may lack room for a synchrun as full, and returns whether there were any. */
bool disk_inventory_mark_full(const struct disk_inventory *inventory, struct map *draft);
