/* An operator's move of old blocks to the newest sealing key, from one step to the next. */
#pragma once

#include "base/buffer.h"

enum reseal_stage {
    RESEAL_UNBEGUN,
    RESEAL_REPLACING,
    RESEAL_PURGING, /* the old copies are dead, and are yet to be taken off the disks */
    RESEAL_DONE
};

/* Starts zeroed. */
struct reseal_progress {
    enum reseal_stage stage;
    uint64_t total_bytes, done_bytes; /* of the stage, on the disks */
    uint64_t resealed_blocks, resealed_bytes;
    /* What may keep data of an old key. The last two are set at the end. */
    uint64_t unreadable_blocks;
    uint32_t absent_disks, moving_components;

    /* The proxy's own. */
    uint32_t key;
    uint64_t route, position;
    uint64_t dead_bytes; /* since the disks were last compacted */
    uint64_t ticket;
    uint32_t stalls, fresh_starts;
    bool is_compacting;
    bool has_waited; /* for the servers' background work, since the last old block was met */
};

static inline bool reseal_is_complete(const struct reseal_progress *progress)
{
    return !progress->unreadable_blocks && !progress->absent_disks && !progress->moving_components;
}

status reseal_progress_encode(const struct reseal_progress *progress, struct buffer *out);
status reseal_progress_decode(struct slice bytes, struct reseal_progress *out);
