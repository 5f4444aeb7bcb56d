/* Iterates over the readable snapshots of the series that is being backed up, from the newest
 * backwards. */
#pragma once

#include "snapshot/history/root_batch.h"
#include "snapshot/history/snapshot_writer.h"

struct earlier_snapshots {
    sherd_store *store;
    struct snapshot_list series;
    size_t left;
    struct snapshot *snapshot; /* NULL after the oldest */
    struct buffer marks;       /* of its paths; see series_check.h */
    /* The roots that were read ahead, the newest first. */
    struct ARRAY_OF(struct fetched_root) ahead;
    size_t next_ahead, ahead_bytes;
};

/* Skips the snapshots that are dated after `until_ns`, except the oldest. The caller closes it,
 * even after a failure. */
status earlier_snapshots_open(struct earlier_snapshots *earlier,
                              const struct snapshot_writer *writer, uint64_t until_ns);
status earlier_snapshots_next(struct earlier_snapshots *earlier);
void earlier_snapshots_close(struct earlier_snapshots *earlier);
