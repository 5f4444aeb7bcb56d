/* Bringing a store and its logs into agreement: what happened here is logged, and what other sites
 * have logged is listed, locked or deleted here. It talks to no other site. */
#pragma once

#include "sites/shelf.h"
#include "snapshot/history/catalog.h"

/* Takes an admin's rights. `past` is 0, or a number that the own log must get past. */
status reconcile_here(sherd_store *store, uint64_t past);

/* The same, but a cluster's proxy does it, for any key that reads. */
status reconcile(sherd_store *store, uint64_t past);

/* Gives a snapshot that is here a residence after the number `left`, and ends the earlier ones. */
status data_root_renew(sherd_store *store, const struct snapshot *snapshot, uint32_t left);
