/* A volume's commits, as snapshots of its series.
 *
 * A commit's key follows from that of the one before. A new writer begins by taking the next key,
 * so the writer that it replaces finds that key taken, for good. ERR_EXISTS says so.
 * What other sites add to the series neither replaces a writer here, nor is deleted by it. */
#pragma once

#include "snapshot/history/series_tip.h"

/* Starts zeroed but for the store. */
struct commit_log {
    sherd_store *store;
    struct log log; /* may stay zeroed */
    struct snapshot last;
    struct snapshot next;          /* keep its summary current */
    struct ancestry ancestry;      /* of every commit */
    struct snapshot rival;         /* that of the tip, at the claim */
    bool is_in_doubt;              /* an attempt at `next` failed, and may have been stored */
    struct snapshot_list replaced; /* commits that are yet to be deleted */
    uint64_t spared_order;         /* of one that stays a moment longer, or 0 */
};

void history_close(struct commit_log *history);

/* Becomes the writer of a series, and gives the tree of its tip, which the caller frees. */
status history_claim(struct commit_log *history, sherd_job *job, const char *name,
                     struct entry **top);

status history_commit(struct commit_log *history, sherd_job *job, const struct entry *top);

/* For a writer that was replaced: stores its tree as a new series, whose name is the volume's with
 * an ending. */
status history_save_aside(const struct commit_log *history, sherd_job *job, const struct entry *top,
                          struct snapshot *out);

/* Makes sure that no mount deletes this snapshot, whose top folder is lost. It is all that keeps
 * the blocks below from the collector. */
status history_keep(const struct commit_log *history, const struct snapshot *snapshot);

/* Fails if this store has added a newer snapshot to the series than the last commit. */
status history_check(const struct commit_log *history);

/* Deletes the replaced commits, but for the spared one and those that were ever locked. */
status history_prune(struct commit_log *history);
