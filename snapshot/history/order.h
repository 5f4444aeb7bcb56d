/* Decides which snapshot of a series is the newest. Names, listings, mounts and keep rules all use
 * this one order.
 *
 * Snapshots rank in the order in which they were made, whatever the clock did. An import ranks by
 * its date. The order in a snapshot's key is chosen so that it is the rank, and a listing of keys
 * is oldest first. Only the imports of format 1 differ: their order is the time of the import. */
#pragma once

#include "base/env.h"
#include "snapshot/history/catalog.h"

/* Compares two snapshots of one series whose roots were read. The older sorts first. */
int order_compare(const struct snapshot *a, const struct snapshot *b);

/* Takes the listed keys of one series, of which there must be at least one, and gives the newest
 * with its summary. */
status order_find_newest(sherd_store *store, const struct snapshot_list *series,
                         struct snapshot *out);

/* Sets the order of a backup that has its name, time and flags. */
status order_choose(const struct env *env, sherd_store *store, struct snapshot *snapshot,
                    bool *is_newest);
