#include "overlay/coordinator.h"

#include <stdlib.h>

bool *coordinator_disks_with(struct coordinator *coordinator, const struct map *map,
                             unsigned standing)
{
    bool *with = calloc(map->pb->n_disks + 1, sizeof *with);
    for (uint32_t disk = 0; with && disk < map->pb->n_disks; disk++)
        with[disk] = (coordinator->ops->standing(coordinator, disk) & standing) == standing;
    return with;
}

uint32_t coordinator_count_away(struct coordinator *coordinator)
{
    struct map *map = coordinator_map(coordinator);
    uint32_t away = 0;
    for (uint32_t disk = 0; disk < map->pb->n_disks; disk++)
        away += !coordinator_disk_is_in_place(coordinator, disk);
    map_release(map);
    return away;
}
