/* Reads, checks and deletes the roots of many snapshots at once, so that the number of round trips
 * does not grow with the number of snapshots. */
#pragma once

#include "client/include/sherd_roots.h"
#include "snapshot/history/snapshot_roots.h"

/* A root as root_fetch gives it. */
struct fetched_root {
    status code; /* OK, ERR_MISSING, ERR_CORRUPT or ERR_NEWER */
    bool is_header_only;
    struct block_copy block; /* the visitor may take it, and leave a zeroed one */
};

/* Visits the snapshots in order. The visitor's failure ends the call, and is returned. */
typedef status (*fetched_root_visit)(void *context, size_t index, struct fetched_root *root);
status roots_fetch(sherd_store *store, const struct snapshot *snapshots, size_t count,
                   fetched_root_visit visit, void *context);

/* Copies what a visitor of sherd_roots_read is given. */
status block_copy_of_root(struct block_copy *out, const sherd_root *root);

/* As root_look_again for each. Sets the `state` of one that is gone to ERR_MISSING. */
status roots_look_again(sherd_store *store, struct snapshot *snapshots, size_t count);

/* As snapshot_find_lock for each. */
status snapshots_find_locks(sherd_store *store, struct snapshot_list *list);

/* Sets `has_lost_data` of each snapshot whose data should be here, as far as the store knows. Any
 * key may ask. One that is too large for the store to tell in time gets `if_unsure`. */
status snapshots_check(sherd_store *store, struct snapshot_list *list, bool if_unsure);

/* As snapshot_forget for each, in no order. Returns the first failure. `results` gets each one's
 * own, or ERR_CANCELLED if it was not tried. */
status snapshots_forget(sherd_store *store, const struct snapshot_list *list, status *results);

/* As data_roots_delete for each, up to its `data_root_number`. The list is in the order of the
 * keys. Returns the first failure. `results`, unless NULL, gets each one's own. */
status snapshots_delete_data(sherd_store *store, const struct snapshot_list *list, status *results);
