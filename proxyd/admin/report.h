/* What a store says about itself. */
#pragma once

#include "format/container/prefix.h"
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
    uint32_t device;                    /* the same for disks on one device; 0 if it is not known */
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

/* Whether it makes the store degraded. */
static inline bool disk_needs_attention(const struct disk_report *disk)
{
    return disk->state != CONDITION_OK && disk->state != CONDITION_DRAINING &&
           disk->state != CONDITION_DRAINED;
}

/* How many more may fail, whichever they are, with no loss. */
struct margin {
    unsigned nodes, devices, disks;
};

static inline bool margin_is_below(struct margin a, struct margin b)
{
    return a.nodes < b.nodes || a.devices < b.devices || a.disks < b.disks;
}

struct class_report {
    unsigned redundancy;
    struct margin survives;
    bool is_chosen_weaker; /* than the default, by whoever wrote it */
    uint64_t rebuild_bytes, move_bytes, recode_bytes;
};

struct store_report {
    enum store_health health;
    struct margin survives; /* by all the data. None once some cannot be decoded */
    struct margin expected; /* of the default class, on the disks that the store has */
    bool is_spread_thin; /* the layout gives less than that, as a disk is too small for its share */
    unsigned advised_redundancy; /* if the default survives nothing and this class would; else 0 */
    unsigned width;
    unsigned redundancy;
    unsigned supernodes;
    uint64_t pending_bytes;      /* waiting to be rebuilt, moved or recoded */
    uint64_t rate_bytes;         /* at which that is being done; 0 if it is not */
    uint64_t settling_seconds;   /* until a cluster gives up on the disks that are absent */
    uint64_t lost_blocks;        /* that cannot be decoded now */
    uint64_t unavailable_blocks; /* of those, the ones that absent disks may bring back */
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
    uint64_t ticket;             /* of a collection that it waits for */
    unsigned fresh_starts;       /* after damage stood in the way */
};

struct scrub_progress {
    bool done;
    uint64_t total_bytes; /* an estimate of checked_bytes at the end */
    uint64_t checked_bytes;
    uint64_t damaged_fragments; /* wrong or missing, on absent disks too */
    uint64_t damaged_tables;
    uint64_t repaired_labels;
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
