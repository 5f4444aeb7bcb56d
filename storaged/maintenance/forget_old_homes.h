/* A component's trail is the list of disks that were its home before, and may still hold its old
 * records. Once the new home has them all, the writer removes the trail from the map. */
#pragma once

#include "storaged/maintenance/maintained_chain.h"

/* Forgets the trail of each component whose home holds the whole chain, once that has been read
 * back. Sets `busy`, which starts clear, if it has got anywhere. */
status chains_trim(const struct server_context *server, const struct maintained_chains *chains,
                   bool *busy);
