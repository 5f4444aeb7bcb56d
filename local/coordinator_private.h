/* The state of an open local store's coordinator. find_disks.c fills it in, and coordinator.c uses
 * it to change the map. */
#pragma once

#include "base/pool.h"
#include "local/coordinator.h"

enum {
    LABEL_THREADS = 32
};

struct local {
    struct coordinator coordinator;
    const struct env *env;
    char folder[PATH_MAX];
    struct watchdog *watchdog; /* of the folder */
    struct file *lock;
    atomic_uint_least64_t held_generation;
    int64_t jobs_may_return_ns;
    struct pool *pool;
    /* Why a disk was not opened, for those of the first map. */
    struct ARRAY_OF(enum disk_state) absences;
    struct disk_list disks;
    struct map *disks_map; /* the newest that a disk had when it was opened; may be NULL */

    struct monitor *changing; /* held through a change of the map; guards the next two */
    uint64_t tried_version;
    uint64_t minority_epoch; /* the same for each try, lest two labels end up in different ones */
    struct monitor *monitor; /* guards `map` */
    struct map *map;
};

extern const struct coordinator_ops local_ops;
