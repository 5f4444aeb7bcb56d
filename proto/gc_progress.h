/* An operator's collection, from one step to the next. */
#pragma once

#include "base/buffer.h"

enum gc_task {
    GC_RUN,
    GC_DRY,
    GC_AUDIT,
    GC_BASES /* finds only base_bytes */
};

enum gc_stage {
    GC_UNBEGUN,
    GC_COUNTING,
    GC_WAITING, /* for older jobs */
    GC_RECLAIMING,
    GC_DONE
};

/* Starts zeroed but for the first five. */
struct gc_progress {
    enum gc_task task;
    bool abandons;          /* every checkpoint ends */
    uint8_t supposed[1024]; /* for a dry run: the key of a root to be taken as deleted */
    size_t supposed_size;
    bool accepts_loss; /* what no disk has any more is given up for good */

    enum gc_stage stage;
    uint64_t dead_blocks, dead_bytes, count_ns;
    uint64_t pending_bytes, freed_bytes;
    bool lacks_room; /* a disk was too full to rewrite some container */
    uint64_t reachable_blocks, unreachable_blocks, missing_blocks, differences;
    uint64_t base_bytes; /* held only as the bases of deltas */

    /* The proxy's own. */
    uint64_t first_attempt, ticket, freed_before;
    unsigned stalls, fresh_starts;
    bool has_reclaimed;
};

status gc_progress_encode(const struct gc_progress *progress, struct buffer *out);
status gc_progress_decode(struct slice bytes, struct gc_progress *out);
