/* A chain's health follows from which disk holds which synchrun, and from the damage that was
 * noted. Tables are read only to name the blocks of a synchrun that does not decode. No data is
 * read. A writer keeps running totals (health_totals.h). */
#pragma once

#include "storaged/chain/chain.h"

status chain_assess(struct transport *transport, struct prefix prefix, Pb__ChainQuery query,
                    struct chain_health *out);
status chain_list_synchruns(struct transport *transport, struct prefix prefix, uint64_t after,
                            uint32_t limit, struct positions *out);
