/* Opens a connection to another site, and measures its speed. */
#pragma once

#include "proto/store_settings.h"
#include "sites/records.h"

struct site_peer;

/* Opens the store that `site` names, and checks that it shares its keys with `home`, which is this
 * store, and that it is the same one as before if the site has an id. `passphrase` is home's, and
 * may be zeroed: unless the site names a file, that is tried, and then those that are kept for the
 * site. A call gives up on a silent site after `patience_seconds`. */
status peer_open(sherd_store *home, const Pb__Site *site, struct passphrase_source passphrase,
                 unsigned patience_seconds, struct site_peer **out);

/* Whether a local site that names no file opens with this one. ERR_REFUSED if it needs another. */
status peer_try_passphrase(sherd_store *home, const Pb__Site *site, struct slice passphrase);

/* Takes NULL. */
void peer_close(struct site_peer *peer);

sherd_store *peer_store(const struct site_peer *peer);

/* Sets the link's round trip, rate and time, with at most a few megabytes or a second of traffic.
 */
status peer_measure(struct site_peer *peer, Pb__SiteLink *link);
