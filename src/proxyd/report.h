/* What a store says about itself. */
#pragma once

#include "overlay/prefix.h"
#include "overlay/values.h"

enum store_health {
    HEALTH_HEALTHY,
    HEALTH_DEGRADED, /* a disk or some fragments are missing, and everything still decodes */
    HEALTH_LOST      /* some block cannot be decoded */
};

/* The first four are those of `enum disk_state`. */
enum disk_condition {
    CONDITION_OK,
    CONDITION_ABSENT,
    CONDITION_FOREIGN,
    CONDITION_FAILED,
    CONDITION_STALE, /* it lacks something that it once synced */
    CONDITION_FULL,
    CONDITION_DRAINING,
    CONDITION_DRAINED,
    CONDITION_LOST, /* it is away, and all that it held has been rebuilt */
    CONDITION_MOVED /* a search has found it at another server, where it is only read */
};

struct disk_report {
    char *path;
    char *node;
    enum disk_condition state;
    uint64_t used_bytes;
    uint64_t capacity_bytes;
    uint32_t number;
    uint8_t id[ID_BYTES];
    uint64_t written_bytes, read_bytes; /* since its server opened it */
    uint64_t room_bytes;                /* for backups */
};

/* Disks go by their numbers. */
struct supernode_report {
    struct prefix prefix;
    uint32_t writer;
    uint32_t homes[MAX_WIDTH];
};

static inline bool disk_is_there(const struct disk_report *disk)
{
    return disk->state == CONDITION_OK ||
           (disk->state >= CONDITION_STALE && disk->state != CONDITION_LOST);
}

struct class_report {
    unsigned redundancy;
    unsigned survives_disks, survives_nodes;
    uint64_t rebuild_bytes, move_bytes;
};

struct store_report {
    enum store_health health;
    /* How many more may fail, whichever they are, with no loss. 0 once data is lost. */
    unsigned survives_disks;
    unsigned survives_nodes;
    unsigned width;
    unsigned redundancy;
    unsigned supernodes;
    uint64_t pending_bytes;    /* waiting to be rebuilt or moved */
    uint64_t rate_bytes;       /* at which that is being done; 0 if it is not */
    uint64_t settling_seconds; /* until a cluster gives up on the disks that are absent */
    uint64_t lost_blocks;
    struct tuning tuning;
    struct class_report classes[MAX_WIDTH];
    size_t class_count;
    struct disk_report *disks; /* but for those that were removed; in the order of their numbers */
    size_t disk_count;
    struct supernode_report *layout;
    size_t layout_count;
};

void store_report_free(struct store_report *report);

/* Until nothing is pending, at the present rate. 0 if there is no rate. */
static inline uint64_t report_seconds_left(const struct store_report *report)
{
    return report->rate_bytes
               ? round_up(report->pending_bytes, report->rate_bytes) / report->rate_bytes
               : 0;
}

enum rebuild_scope {
    REBUILD_REPAIR, /* what is damaged or missing on the disks that are there */
    REBUILD_MOVE,   /* and splits and balancing; an absent disk still has its settling time */
    REBUILD_ALL     /* and an absent disk is lost */
};

/* Starts zeroed but for the scope. */
struct rebuild_progress {
    enum rebuild_scope scope;
    bool has_begun, done;
    unsigned stalls;             /* steps in a row in which some supernode had no writer */
    uint64_t pending_bytes;      /* of the work that is known so far */
    uint64_t repaired_fragments; /* since the servers started */
    unsigned fresh_starts;       /* after damage stood in the way */
};

struct scrub_progress {
    bool done;
    uint64_t total_bytes; /* an estimate of checked_bytes at the end */
    uint64_t checked_bytes;
    uint64_t damaged_fragments; /* wrong or missing, on absent disks too */
    uint64_t damaged_tables;
    uint64_t lost_blocks;
    /* Where the next step begins. */
    uint64_t route, position;
    bool has_checked;
    uint64_t repaired_before;
    struct rebuild_progress repair;
};

static inline uint64_t scrub_repaired_fragments(const struct scrub_progress *progress)
{
    uint64_t after = progress->repair.repaired_fragments;
    return after - MIN(after, progress->repaired_before);
}

const char *disk_condition_name(enum disk_condition condition);

status store_report_encode(const struct store_report *report, struct buffer *out);
status store_report_decode(struct slice bytes, struct store_report *out);
status scrub_progress_encode(const struct scrub_progress *progress, struct buffer *out);
status scrub_progress_decode(struct slice bytes, struct scrub_progress *out);
status rebuild_progress_encode(const struct rebuild_progress *progress, struct buffer *out);
status rebuild_progress_decode(struct slice bytes, struct rebuild_progress *out);
status tuning_encode(const struct tuning *tuning, struct buffer *out);
status tuning_decode(struct slice bytes, struct tuning *out);
