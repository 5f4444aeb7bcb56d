/* Evicts a snapshot: frees its space in this store, once another site is known to hold all of its
 * data.
 *
 * A site logs that it is dropping the data before it reads the other's log. So if two sites evict
 * at once, each counting on the other, at least one notices, and keeps the data under a new data
 * root. */
#pragma once

#include "sites/peer.h"
#include "sites/site_log.h"

struct evictor;

/* Takes an admin's rights. `passphrase` is as for peer_open. */
status evictor_new(sherd_store *home, struct passphrase_source passphrase, struct evictor **out);

/* Tells the sites that were asked, as far as they can be reached. Takes NULL. */
void evictor_close(struct evictor *evictor);

/* The caller sets the snapshot, and zeroes the rest. */
struct eviction {
    struct snapshot snapshot;
    struct error failure;    /* ERR_REFUSED, with the reason, if it is locked or no site has it */
    struct site_name holder; /* otherwise, the site that holds all of it */
};

/* Evicts the snapshots together. Each succeeds or fails by itself. */
void evict(struct evictor *evictor, struct eviction *evictions, size_t count);
