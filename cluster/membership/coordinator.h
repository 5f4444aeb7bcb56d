/* The interface through which the engine reads and changes the map, and learns which disks are up.
 * A cluster implements it in members.h, and a local store in local/coordinator.h. Every call is
 * thread-safe, and only `change` waits. */
#pragma once

#include "base/env.h"
#include "cluster/calls/transport.h"
#include "cluster/map/map.h"

#define NO_JOB UINT64_MAX

struct coordinator;

/* Changes a private copy of the newest map. It may be called again if another change wins. */
typedef status (*map_edit)(void *context, struct map *draft);

/* What is known of a disk is a set of these flags. A disk that was removed has none. */
enum {
    DISK_FLAG_UP = 1,       /* we can reach it */
    DISK_FLAG_LEASED = 2,   /* its server follows the map, so it can be fenced */
    DISK_FLAG_MAY_LEAD = 4, /* its server can be a writer; all members see this alike */
    DISK_FLAGS_ALL = 7,
    DISK_FLAG_MOVED = 8, /* it is up only where a search found it, and may be an old copy */
    DISK_FLAG_OURS = 16  /* a cluster's map gives it to this server */
};

struct membership_view {
    uint64_t version; /* rises whenever the flags of any disk change */
    bool current;     /* the map was confirmed a moment ago */
    bool in_flux;     /* a disk went a moment ago, and may be back as soon */
};

struct coordinator_ops {
    /* The cached map, with a reference for the caller. */
    struct map *(*map)(struct coordinator *coordinator);
    /* Applies an edit to the newest map, and returns once the result is durable and cached. */
    status (*change)(struct coordinator *coordinator, map_edit edit, void *context);
    unsigned (*disk_flags)(struct coordinator *coordinator, uint32_t disk);
    /* What is known of a disk that no server offers. */
    status (*describe_absent)(struct coordinator *coordinator, uint32_t disk,
                              struct disk_status *out);
    struct membership_view (*membership)(struct coordinator *coordinator);
    /* Whether this process may begin a term now, and if not, why. */
    status (*may_claim)(struct coordinator *coordinator);
    /* Makes the cached map the newest, if that can be done now. */
    void (*refresh)(struct coordinator *coordinator);
    /* Tells the garbage collector the generation of this process's oldest job, or NO_JOB. The
     * collector waits for that job for as long as the process is heard from. */
    void (*hold)(struct coordinator *coordinator, uint64_t generation);
    /* The oldest generation that any job with a lease, or any job that may yet fail over, had at
     * the last refresh. */
    uint64_t (*oldest_job)(struct coordinator *coordinator);
    /* The version of the membership at which a disk last came or went, its server restarted, or
     * the map changed its duty or its server. */
    uint64_t (*disk_version)(struct coordinator *coordinator, uint32_t disk);
};

struct coordinator {
    const struct coordinator_ops *ops;
};

static inline struct map *coordinator_map(struct coordinator *coordinator)
{
    return coordinator->ops->map(coordinator);
}

static inline status coordinator_change(struct coordinator *coordinator, map_edit edit,
                                        void *context)
{
    return coordinator->ops->change(coordinator, edit, context);
}

static inline bool coordinator_disk_is_up(struct coordinator *coordinator, uint32_t disk)
{
    return coordinator->ops->disk_flags(coordinator, disk) & DISK_FLAG_UP;
}

static inline uint64_t coordinator_disk_version(struct coordinator *coordinator, uint32_t disk)
{
    return coordinator->ops->disk_version(coordinator, disk);
}

/* Whether it is up at the server that the map names. */
static inline bool coordinator_disk_is_in_place(struct coordinator *coordinator, uint32_t disk)
{
    return (coordinator->ops->disk_flags(coordinator, disk) & (DISK_FLAG_UP | DISK_FLAG_MOVED)) ==
           DISK_FLAG_UP;
}

/* For each disk of the map, whether it has all of a standing. The caller frees it; NULL if memory
 * ran out. */
bool *coordinator_disks_with(struct coordinator *coordinator, const struct map *map,
                             unsigned disk_flags);

uint32_t coordinator_count_away(struct coordinator *coordinator);

/* A copy of the cached map's state of garbage collection, without its list of void attempts. */
Pb__MapGc coordinator_gc(struct coordinator *coordinator);

/* Waits for a disk's lease to end. False if it outlasts what a dead server's would. */
bool coordinator_outwait_lease(struct coordinator *coordinator, const struct env *env,
                               uint32_t disk);

static inline struct membership_view coordinator_membership(struct coordinator *coordinator)
{
    return coordinator->ops->membership(coordinator);
}
