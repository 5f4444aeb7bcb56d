/* The tasks and stages of the long work that an operator drives step by step: garbage collection,
 * rebuilding and resealing. They are numbers in the messages of proto/proxy_admin.proto. */
#pragma once

#include "proto/proxy_admin.pb-c.h"

#include <stdbool.h>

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

enum rebuild_scope {
    REBUILD_REPAIR, /* what is damaged or missing on the disks that are there */
    REBUILD_MOVE,   /* and splits and balancing; an absent disk still has its settling time */
    REBUILD_ALL     /* and an absent disk is lost */
};

enum reseal_stage {
    RESEAL_UNBEGUN,
    RESEAL_REPLACING,
    RESEAL_PURGING, /* the old copies are dead, and are yet to be taken off the disks */
    RESEAL_DONE
};

static inline bool reseal_is_complete(const Pb__ResealProgress *progress)
{
    return !progress->unreadable_blocks && !progress->absent_disks && !progress->moving_components;
}
