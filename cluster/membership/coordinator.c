#include "cluster/membership/coordinator.h"

#include "cluster/membership/consensus.h"

#include <stdlib.h>

/* An etcd that restarts or changes its leader begins every lease anew, and adds its election time.
 */
static const int64_t longest_lease_ns = 2 * SECOND_NS * LEASE_SECONDS;
static const int64_t lease_pause_ns = 200 * MILLISECOND_NS;

bool *coordinator_disks_with(struct coordinator *coordinator, const struct map *map,
                             unsigned disk_flags)
{
    bool *with = calloc(map_disk_count(map) + 1, sizeof *with);
    for (uint32_t disk = 0; with && disk < map_disk_count(map); disk++)
        with[disk] = (coordinator->ops->disk_flags(coordinator, disk) & disk_flags) == disk_flags;
    return with;
}

uint32_t coordinator_count_away(struct coordinator *coordinator)
{
    SCOPED_MAP *map = coordinator_map(coordinator);
    uint32_t away = 0;
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        away += !coordinator_disk_is_in_place(coordinator, disk);
    return away;
}

Pb__MapGc coordinator_gc(struct coordinator *coordinator)
{
    SCOPED_MAP *map = coordinator_map(coordinator);
    Pb__MapGc state = *map_gc(map);
    state.n_void_attempts = 0;
    return state;
}

bool coordinator_outwait_lease(struct coordinator *coordinator, const struct env *env,
                               uint32_t disk)
{
    int64_t deadline_ns = env_now_ns(env) + longest_lease_ns;
    while (coordinator->ops->disk_flags(coordinator, disk) & DISK_FLAG_LEASED) {
        if (env_now_ns(env) > deadline_ns)
            return false;
        env_sleep_ns(env, lease_pause_ns);
        coordinator->ops->refresh(coordinator);
    }
    return true;
}
