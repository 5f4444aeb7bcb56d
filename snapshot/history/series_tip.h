/* Finds the tip of a series: the snapshot that this store's next one follows. It is not always the
 * newest, since other sites may add to the series too. */
#pragma once

#include "snapshot/history/root.h"

/* Starts zeroed. */
struct series_tip {
    /* The newest, unless that lacks this store's own last snapshot: then that one. It has no id if
     * the series is empty. */
    struct snapshot snapshot;
    struct ancestry ancestry;

    /* This store's last, or else the newest. A live mount here would take the key after it. */
    struct snapshot fence;
    uint64_t newest_order;

    /* The newest snapshot from another site that has diverged: `snapshot` does not descend from it.
     * It has no id if there is none. */
    struct snapshot rival;
};

/* The caller frees the tip, after a failure too. */
status series_tip_find(sherd_store *store, const char *name, struct series_tip *tip);

/* Leaves it zeroed. */
void series_tip_free(struct series_tip *tip);

/* Fills a zeroed ancestry, for this store's next snapshot after the tip. Only a merge gives
 * `theirs` and `common`; other callers pass NULL. */
status series_tip_follow(sherd_store *store, const struct series_tip *tip,
                         const struct ancestry *theirs, const struct version *common,
                         struct ancestry *out);

/* The same for a backup. An import that is older than the tip follows nothing, and so does a backup
 * whose series cannot be read. */
status series_tip_follow_in_backup(sherd_store *store, const char *name, bool is_newest,
                                   struct ancestry *out);

/* ERR_REFUSED, with the remedy, if its data is at another site: nothing here can point to that. */
status snapshot_check_is_here(const struct snapshot *snapshot);

/* ---- Commits ----
 * A commit is a snapshot that a later one of a mount may replace. Its key follows from its name,
 * its order and its store, so two writers here that start from one snapshot want the same key. */

enum maker {
    MAKER_BACKUP, /* at any site; its id is random */
    MAKER_COMMIT_HERE,
    MAKER_COMMIT_ELSEWHERE
};

/* Makes a snapshot that has a name this store's commit of that order. */
void commit_set_order(const sherd_store *store, struct snapshot *snapshot, uint64_t order);

/* Tells what made a snapshot, from its key alone. */
enum maker snapshot_maker(const sherd_store *store, const struct snapshot *snapshot);

/* Tells whether another site made the snapshot. A backup that is lost counts as made here, and one
 * that was just deleted does not. */
status snapshot_is_foreign(sherd_store *store, const struct snapshot *snapshot, bool *is_foreign);
