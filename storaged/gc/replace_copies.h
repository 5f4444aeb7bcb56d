/* Copies can die outside a collection, when new copies replace them: in a stronger class, under a
 * newer key, or because they were damaged.
 *
 * The new copies are durable and have been read back before the old ones die (invariant 6). So a
 * crash at any moment leaves at worst two copies, and the next try replaces both. */
#pragma once

#include "storaged/chain/chain.h"

status chain_replace(struct transport *transport, struct prefix prefix, uint64_t generation,
                     const struct sealed_block *blocks, size_t count);

/* Records the deaths of some copies of a synchrun, or of all, outside a collection. ERR_RETRY while
 * one is under way. */
status chain_record_deaths(struct chain *chain, uint64_t position, const struct ranges *dead);

static inline status chain_record_synchrun_dead(struct chain *chain, uint64_t position)
{
    return chain_record_deaths(chain, position, &(struct ranges){&WHOLE_RANGE, 1, 1});
}

/* Has the next run count the whole store. ERR_RETRY while a run is under way. */
status chain_void_counts(struct chain *chain);
