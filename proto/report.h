/* The meaning of the numbers in a StoreReport, which is how a store describes its health and its
 * disks, and the questions that are often put to one. */
#pragma once

#include "proto/message.h"
#include "proto/proxy_admin.pb-c.h"
#include "proto/store_types.h"

enum store_health {
    HEALTH_HEALTHY,
    HEALTH_DEGRADED,    /* a disk needs attention or the margin is short, and everything decodes */
    HEALTH_UNAVAILABLE, /* some block cannot be decoded until absent disks return */
    HEALTH_LOST         /* some block cannot be decoded even then */
};

/* The first five are those of `enum disk_state`. */
enum disk_condition {
    CONDITION_OK,
    CONDITION_ABSENT,
    CONDITION_FOREIGN,
    CONDITION_FAILED,
    CONDITION_HUNG,
    CONDITION_STALE, /* it lacks something that it once synced */
    CONDITION_FULL,
    CONDITION_READ_ONLY,
    CONDITION_DRAINING,
    CONDITION_DRAINED,
    CONDITION_LOST, /* it is away, and all that it held has been rebuilt */
    CONDITION_MOVED /* a search has found it at another server, where it is only read */
};

static inline bool disk_is_there(const Pb__DiskReport *disk)
{
    return disk->state == CONDITION_OK ||
           (disk->state >= CONDITION_STALE && disk->state != CONDITION_LOST);
}

/* Whether it makes the store degraded. */
static inline bool disk_needs_attention(const Pb__DiskReport *disk)
{
    return disk->state != CONDITION_OK && disk->state != CONDITION_DRAINING &&
           disk->state != CONDITION_DRAINED;
}

/* Until nothing is pending, at the present rate. 0 if there is no rate. */
static inline uint64_t report_seconds_left(const Pb__StoreReport *report)
{
    return report->rate_bytes
               ? round_up(report->pending_bytes, report->rate_bytes) / report->rate_bytes
               : 0;
}

static inline const char *disk_condition_name(enum disk_condition condition)
{
    static const char *const names[] = {"ok",       "absent",  "foreign", "failed",
                                        "hung",     "stale",   "full",    "read-only",
                                        "draining", "drained", "lost",    "moved"};
    return condition < COUNT_OF(names) ? names[condition] : "unknown";
}

/* Whether some data could not be assessed, and none is known to be lost or unavailable. */
static inline bool report_is_unknown(const Pb__StoreReport *report)
{
    return report->unassessed_supernodes && report->health < HEALTH_UNAVAILABLE;
}

enum daemon_kind {
    DAEMON_ETCD,
    DAEMON_SERVER,
    DAEMON_PROXY,
    DAEMON_KINDS
};

enum daemon_state {
    DAEMON_OK,
    DAEMON_TROUBLED, /* it runs, and one of the report's problems is about it */
    DAEMON_DOWN,
    DAEMON_UNKNOWN /* only etcd could tell */
};

static inline bool daemon_is_up(const Pb__DaemonReport *daemon)
{
    return daemon->state <= DAEMON_TROUBLED;
}

static inline const char *daemon_kind_name(enum daemon_kind kind)
{
    static const char *const names[] = {"etcd", "server", "proxy"};
    return kind < COUNT_OF(names) ? names[kind] : "unknown";
}

static inline const char *daemon_state_name(enum daemon_state state)
{
    static const char *const names[] = {"ok", "troubled", "down"};
    return state < COUNT_OF(names) ? names[state] : "unknown";
}
