#include "cluster/membership/disk_inventory.h"

#include "cluster/map/failure_margin.h"

#include <stdlib.h>

enum {
    DISKS_AT_ONCE = 32
};

/* A disk has room if the records of any synchrun would fit. A small disk need only have a fixed
 * share of itself free. */
static bool has_room(const struct counted_disk *disk)
{
    return disk->intake == INTAKE_OPEN &&
           disk->room_bytes >= MIN(8 * MIB, disk->capacity_bytes / 16);
}

struct counting {
    struct disk_inventory *inventory;
    struct transport *transport;
};

static status count_disk(void *context, size_t disk)
{
    const struct counting *counting = context;
    struct disk_status found = {0};
    TRY(counting->transport->disk->describe(counting->transport, (uint32_t)disk, &found));
    counting->inventory->disks[disk] =
        (struct counted_disk){found.is_moved ? DISK_ABSENT : found.state, found.intake,
                              found.used_bytes, found.capacity_bytes, found.room_bytes};
    counting->inventory->devices[disk] = found.is_moved ? 0 : found.device;
    return OK;
}

status disk_inventory_take(struct disk_inventory *inventory, const struct map *map,
                           struct transport *transport, struct pool *pool)
{
    struct counting counting = {inventory, transport};
    inventory->count = map_disk_count(map);
    inventory->disks = calloc(inventory->count + 1, sizeof *inventory->disks);
    inventory->devices = calloc(inventory->count + 1, sizeof *inventory->devices);
    if (!inventory->disks || !inventory->devices)
        return error_memory();
    if (pool)
        return pool_for_each(pool, inventory->count, DISKS_AT_ONCE, count_disk, &counting);
    for (size_t disk = 0; disk < inventory->count; disk++)
        TRY(count_disk(&counting, disk));
    return OK;
}

status disk_inventory_update(struct disk_inventory *inventory, struct transport *transport,
                             uint32_t disk, bool *is_news)
{
    struct counted_disk before = inventory->disks[disk];
    TRY(count_disk(&(struct counting){inventory, transport}, disk));
    *is_news |= before.state != inventory->disks[disk].state ||
                before.intake != inventory->disks[disk].intake;
    return OK;
}

void disk_inventory_free(struct disk_inventory *inventory)
{
    free(inventory->disks);
    free(inventory->devices);
    *inventory = (struct disk_inventory){0};
}

static enum intake next_intake(enum intake marked, const struct counted_disk *disk)
{
    if (disk->state != DISK_OK)
        return marked;
    if (disk->intake > INTAKE_FULL)
        return disk->intake;
    return marked == INTAKE_FULL && !has_room(disk) ? INTAKE_FULL : INTAKE_OPEN;
}

bool disk_inventory_apply(const struct disk_inventory *inventory, struct map *draft)
{
    bool has_changed =
        inventory->count == map_disk_count(draft) && margin_note_devices(draft, inventory->devices);
    for (size_t number = 0; number < inventory->count; number++) {
        Pb__Disk *disk = map_disk(draft, number);
        enum intake intake = next_intake(disk->intake, &inventory->disks[number]);
        has_changed |= intake != disk->intake;
        disk->intake = intake;
    }
    return has_changed;
}

bool disk_inventory_mark_full(const struct disk_inventory *inventory, struct map *draft)
{
    bool has_changed = false;
    for (size_t number = 0; number < inventory->count; number++) {
        const struct counted_disk *found = &inventory->disks[number];
        Pb__Disk *disk = map_disk(draft, number);
        if (found->state == DISK_OK && disk->intake == INTAKE_OPEN && !has_room(found)) {
            disk->intake = INTAKE_FULL;
            has_changed = true;
        }
    }
    return has_changed;
}
