/* What a store says about itself: its health, its disks, how supernodes lie on them, and its sites.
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
void sherd_report_free(sherd_report *report);

enum {
    SHERD_HEALTHY = 0,
    SHERD_DEGRADED =
        1, /* a disk needs attention or the margin is short, and everything can still be restored */
    SHERD_LOST = 2 /* something cannot be restored now; SHERD_STORE_UNAVAILABLE_BLOCKS says if it
                      may return */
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
    SHERD_STORE_REDUNDANCY =
        12 /* the default class, which may have changed since the store was opened */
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
    SHERD_DISK_NEEDS_ATTENTION = 6 /* it is away, hung, read-only, full or behind */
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

#ifdef __cplusplus
}
#endif
