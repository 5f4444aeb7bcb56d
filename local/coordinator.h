/* A local store has no etcd, so its coordinator keeps the map in the label of every disk. The
 * newest map found is the map, and a change counts once a majority of the disks that vote has it,
 * both before the change and after.
 *
 * Fewer disks will do if they can decode the default class alone, as one side of a mirror can. The
 * store's own folder must then have the change too, and a new epoch begins. So the disks that were
 * away may come back, but are never mixed with these if they have been written to elsewhere. */
#pragma once

#include "base/pool.h"
#include "storaged/server/server.h"

#define LOCAL_NODE "local"

enum {
    LABEL_THREADS = 32
};

/* find_disks.c fills this in, and coordinator.c uses it to change the map. */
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

/* The map in a store's own folder. It takes no lock. */
status local_read_map(const struct env *env, const char *folder, struct map **out);

/* The same, or a newer one that a disk has. */
status local_find_newest_map(const struct env *env, const char *folder, struct map **out);

/* Whether more than half of the disks that vote are `with`. */
bool local_is_majority(const struct map *map, const bool *with);

/* Locks the store, and finds its disks by their ids. ERR_RETRY if another process has it, or one of
 * its disks. */
status local_open(const struct env *env, const char *folder, struct local **out);
void local_close(struct local *local);

/* Opens the server of its disks; the caller closes it even after a failure. If they have all been
 * rolled back, it sets the folder back to match, and the result is ERR_RETRY. */
status local_open_storage(struct local *local, struct storage **out);

/* Holds off collections for a while, so that the jobs of the last owner can come to this one. */
void local_await_jobs(struct local *local, int64_t duration_ns);
