/* In the background scrub, a server checks each table and fragment on its own disks against its
 * checksum, and tells the supernode's writer what is wrong. No data leaves the server. Its progress
 * is kept in the index, so a round goes on after a restart. For one thread. */
#pragma once

#include "storaged/chain/chain_view.h"

/* Checks about `max_bytes` more, if a round is under way or due. Sets `busy` if it is. */
status background_scrub_step(const struct server_context *server, uint64_t max_bytes,
                             uint64_t *checked_bytes, bool *busy);
