/* What a store says about itself. */
#pragma once

#include "base/buffer.h"

enum store_health {
    HEALTH_HEALTHY,
    HEALTH_DEGRADED, /* a disk or some fragments are missing, and everything still decodes */
    HEALTH_LOST      /* some block cannot be decoded */
};

struct disk_report {
    char *path;
    char *node;
    const char *state; /* static: "ok", "absent", "foreign" (another store's) or "failed" */
    uint64_t used_bytes;
    uint64_t capacity_bytes;
};

struct store_report {
    enum store_health health;
    /* How many more may fail, whichever they are, with no loss. 0 once data is lost. */
    unsigned survives_disks;
    unsigned survives_nodes;
    unsigned width;
    unsigned redundancy;
    unsigned supernodes;
    uint64_t pending_bytes; /* fragments that are missing and can be rebuilt */
    uint64_t lost_blocks;
    struct disk_report *disks;
    size_t disk_count;
};

void store_report_free(struct store_report *report);

struct scrub_progress {
    bool done;
    uint64_t total_bytes; /* an estimate of checked_bytes at the end */
    uint64_t checked_bytes;
    uint64_t damaged_fragments; /* wrong or missing, on absent disks too */
    uint64_t damaged_tables;
    uint64_t lost_blocks;
    /* Where the next step begins. */
    uint32_t supernode;
    uint64_t position;
};

const char *disk_state_name(unsigned state);

status store_report_encode(const struct store_report *report, struct buffer *out);
status store_report_decode(struct slice bytes, struct store_report *out);
status scrub_progress_encode(const struct scrub_progress *progress, struct buffer *out);
status scrub_progress_decode(struct slice bytes, struct scrub_progress *out);
