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
