/* Asks every chain how much of its data is lost or endangered, and adds up the answers. */
#pragma once

#include "proxyd/proxy.h"

/* The health of all the chains together. `stale`, unless NULL, gets the disks that lack something
 * which they once synced. */
status proxy_assess(struct proxy *proxy, Pb__ChainQuery query, struct chain_health *out,
                    struct disk_numbers *stale);
