/* Freeing a snapshot's space here, once another site answers for it.
 *
 * A site logs that it has left before it looks at the other's log. So of two that count on each
 * other, at least one sees that it cannot, and takes up a new residence. */
#pragma once

#include "sites/peer.h"
#include "sites/site_log.h"

struct evictor;

/* Takes an admin's rights. `passphrase` is as for peer_open. */
status evictor_new(sherd_store *home, struct passphrase_source passphrase, struct evictor **out);

/* Tells the sites that were asked, as far as they can be reached. Takes NULL. */
void evictor_close(struct evictor *evictor);

/* Names the site that has it whole. ERR_REFUSED, with the reason, if it is locked or none has. */
status evict(struct evictor *evictor, const struct snapshot *snapshot, struct site_name *holder);
