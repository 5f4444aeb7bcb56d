/* Brings a store into agreement with the logs that it holds. What happened here is added to its own
 * log, and what other sites have logged is applied here: snapshots are listed, locked or deleted.
 * It contacts no other site. */
#pragma once

#include "sites/records.h"
#include "snapshot/history/catalog.h"

/* Takes an admin's rights. `past` is 0, or a number that the own log must get past. */
status reconcile_here(sherd_store *store, uint64_t past);

/* The same, but a cluster's proxy does it, for any key that reads. */
status reconcile(sherd_store *store, uint64_t past);

/* Gives a snapshot whose data is here a new data root, numbered after `left`, and deletes the
 * earlier ones. */
status data_root_renew(sherd_store *store, const struct snapshot *snapshot, uint32_t left);
