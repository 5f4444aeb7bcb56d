/* What a store says about itself: its health, its disks, how supernodes lie on them, its daemons
 * and its sites.
 *
 * A report is a picture of one moment, and never changes. Figures and texts are asked for by
 * number, so that later releases can add some. One that is not known, or is past the last item,
 * gives 0 or
 * "". Texts are raw: escape them before showing them.
 *
 * Threads: a report may be read by many at once. Ownership: its texts last until it is freed. */
#pragma once

#include "sherd.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct sherd_report sherd_report;

/* Any key may ask. It reads no data, and takes time for each few megabytes that are stored. */
sherd_status sherd_report_read(sherd_store *store, sherd_report **report);

/* The same, but a cluster answers within about this time, and a supernode that cannot be assessed
 * is no failure. The health may then be SHERD_UNKNOWN. */
sherd_status sherd_report_read_within(sherd_store *store, unsigned seconds, sherd_report **report);
void sherd_report_free(sherd_report *report);

enum {
    SHERD_HEALTHY = 0,
    /* A disk or a daemon needs attention, or the margin is short. Everything can be restored. */
    SHERD_DEGRADED = 1,
    /* Something cannot be restored now. SHERD_STORE_UNAVAILABLE_BLOCKS says if it may return. */
    SHERD_LOST = 2,
    SHERD_UNKNOWN = 3 /* only from sherd_report_read_within */
};

enum {
    SHERD_STORE_HEALTH = 0,
    SHERD_STORE_SURVIVES_DISKS = 1, /* how many more may fail, whichever they are */
    SHERD_STORE_SURVIVES_NODES = 2,
    SHERD_STORE_LOST_BLOCKS = 3,
    SHERD_STORE_PENDING_BYTES = 4,    /* to be rebuilt, moved or recoded */
    SHERD_STORE_SECONDS_LEFT = 5,     /* for those; 0 while nothing works on them */
    SHERD_STORE_SETTLING_SECONDS = 6, /* until a cluster gives up on the disks that are absent */
    SHERD_STORE_DISKS = 7,
    SHERD_STORE_SUPERNODES = 8,
    SHERD_STORE_IS_CLUSTER = 9,
    SHERD_STORE_SURVIVES_DEVICES = 10, /* disks that are folders on one drive fail together */
    SHERD_STORE_UNAVAILABLE_BLOCKS =
        11, /* of the lost ones, those that absent disks may bring back */
    /* The default class, which may have changed since the store was opened. */
    SHERD_STORE_REDUNDANCY = 12,
    SHERD_STORE_UNASSESSED_SUPERNODES = 13, /* which the figures of data leave out */
    SHERD_STORE_PROBLEMS = 14,
    SHERD_STORE_DAEMONS = 15, /* none in a local store */
    SHERD_STORE_ETCD_HAS_QUORUM = 16,
    SHERD_STORE_ETCD_IS_USABLE = 17, /* it also lets the proxy in, holds the map, and has room */
    /* Since 1970, or 0 for never. The scrub is that of the disk which had its last one first. */
    SHERD_STORE_COLLECTED_SECONDS = 18,
    SHERD_STORE_SCRUBBED_SECONDS = 19,
    /* How often a cluster does those by itself; 0 in a local store. */
    SHERD_STORE_COLLECT_EVERY_SECONDS = 20,
    SHERD_STORE_SCRUB_EVERY_SECONDS = 21
};

uint64_t sherd_report_figure(const sherd_report *report, unsigned figure);

enum {
    SHERD_DISK_IS_THERE = 0,
    SHERD_DISK_USED_BYTES = 1,
    SHERD_DISK_CAPACITY_BYTES = 2,
    SHERD_DISK_ROOM_BYTES = 3, /* what backups can still add; other files may have taken some */
    /* With parity and rebuilding. Both start at 0 whenever its server opens it. */
    SHERD_DISK_WRITTEN_BYTES = 4,
    SHERD_DISK_READ_BYTES = 5,
    SHERD_DISK_NEEDS_ATTENTION = 6, /* it is away, hung, read-only, full or behind */
    SHERD_DISK_SCRUBBED_SECONDS = 7 /* since 1970, or 0 for never */
};

uint64_t sherd_report_disk_figure(const sherd_report *report, size_t disk, unsigned figure);

/* As in the JSON of `sherd status`. */
enum {
    SHERD_DISK_ID = 0,
    SHERD_DISK_PATH = 1,
    SHERD_DISK_NODE = 2,
    SHERD_DISK_STATE = 3
};

const char *sherd_report_disk_text(const sherd_report *report, size_t disk, unsigned text);

/* A daemon is a member of etcd, a storage server or a proxy. As in the JSON of `sherd status`. */
enum {
    SHERD_DAEMON_KIND = 0,
    SHERD_DAEMON_NAME = 1,
    SHERD_DAEMON_ADDRESS = 2,
    SHERD_DAEMON_STATE = 3,
    SHERD_DAEMON_VERSION = 4
};

const char *sherd_report_daemon_text(const sherd_report *report, size_t daemon, unsigned text);

/* What is wrong besides the disks and the data, and what to do about it. Both are clauses. */
enum {
    SHERD_PROBLEM_WHAT = 0,
    SHERD_PROBLEM_NEXT = 1
};

const char *sherd_report_problem_text(const sherd_report *report, size_t problem, unsigned text);

/* The part of the key space that a supernode owns. */
sherd_region sherd_report_region(const sherd_report *report, size_t supernode);

/* The disk that is the home of one of its components, and that of its writer. SIZE_MAX for none. */
size_t sherd_report_home(const sherd_report *report, size_t supernode, unsigned component);
size_t sherd_report_writer(const sherd_report *report, size_t supernode);

/* Visits each other site, and asks none. `known_seconds` is the time, since 1970, up to which this
 * store knows its news; 0 if it has heard none. It needs a key that reads and has no prefix. */
typedef sherd_status (*sherd_site_fn)(void *context, const char *name, const char *location,
                                      int64_t known_seconds);
sherd_status sherd_site_list(sherd_store *store, sherd_site_fn visit, void *context);

/* Snapshots that a sync has yet to copy, and when the oldest of them was made; 0 for none. */
typedef struct {
    uint64_t snapshots;
    int64_t oldest_seconds;
} sherd_site_backlog;

/* Later releases may add fields at the end. */
typedef struct {
    const char *name, *location;
    int64_t known_seconds;
    sherd_site_backlog to_send, to_fetch;
} sherd_site_lag;

/* Like sherd_site_list, and also says how far each site's data lags, as far as this store knows. It
 * lists every snapshot if there is a site. */
typedef sherd_status (*sherd_site_lag_fn)(void *context, const sherd_site_lag *lag);
sherd_status sherd_site_list_lags(sherd_store *store, sherd_site_lag_fn visit, void *context);

#ifdef __cplusplus
}
#endif
