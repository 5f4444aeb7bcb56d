#include "cluster/membership/census.h"

#include "cluster/map/margin.h"

#include <stdlib.h>

enum {
    DISKS_AT_ONCE = 32
};

/* For the records of any synchrun; a small disk need only have a part of itself free. */
static bool has_room(const struct counted_disk *disk)
{
    return disk->intake == INTAKE_OPEN &&
           disk->room_bytes >= MIN(8 * MIB, disk->capacity_bytes / 16);
}

struct counting {
    struct census *census;
    struct transport *transport;
};

static status count_disk(void *context, size_t disk)
{
    const struct counting *counting = context;
    struct disk_status found = {0};
    TRY(counting->transport->ops->describe(counting->transport, (uint32_t)disk, &found));
    counting->census->disks[disk] =
        (struct counted_disk){found.is_moved ? DISK_ABSENT : found.state, found.intake,
                              found.used_bytes, found.capacity_bytes, found.room_bytes};
    counting->census->devices[disk] = found.is_moved ? 0 : found.device;
    return OK;
}

status census_take(struct census *census, const struct map *map, struct transport *transport,
                   struct pool *pool)
{
    struct counting counting = {census, transport};
    census->count = map->pb->n_disks;
    census->disks = calloc(census->count + 1, sizeof *census->disks);
    census->devices = calloc(census->count + 1, sizeof *census->devices);
    if (!census->disks || !census->devices)
        return error_memory();
    if (pool)
        return pool_for_each(pool, census->count, DISKS_AT_ONCE, count_disk, &counting);
    for (size_t disk = 0; disk < census->count; disk++)
        TRY(count_disk(&counting, disk));
    return OK;
}

void census_free(struct census *census)
{
    free(census->disks);
    free(census->devices);
}

static enum intake next_intake(enum intake marked, const struct counted_disk *disk)
{
    if (disk->state != DISK_OK)
        return marked;
    if (disk->intake > INTAKE_FULL)
        return disk->intake;
    return marked == INTAKE_FULL && !has_room(disk) ? INTAKE_FULL : INTAKE_OPEN;
}

bool census_apply(const struct census *census, struct map *draft)
{
    bool has_changed =
        census->count == draft->pb->n_disks && margin_note_devices(draft, census->devices);
    for (size_t number = 0; number < census->count; number++) {
        Pb__Disk *disk = draft->pb->disks[number];
        enum intake intake = next_intake(disk->intake, &census->disks[number]);
        has_changed |= intake != disk->intake;
        disk->intake = intake;
    }
    return has_changed;
}

bool census_mark_full(const struct census *census, struct map *draft)
{
    bool has_changed = false;
    for (size_t number = 0; number < census->count; number++) {
        const struct counted_disk *found = &census->disks[number];
        Pb__Disk *disk = draft->pb->disks[number];
        if (found->state == DISK_OK && disk->intake == INTAKE_OPEN && !has_room(found)) {
            disk->intake = INTAKE_FULL;
            has_changed = true;
        }
    }
    return has_changed;
}
