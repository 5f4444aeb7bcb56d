/* The write path of a storage server: it drops duplicates, gathers the new blocks of concurrent
 * writes into one synchrun, and returns once every component has synced its record
 * (disk/durable_append.c). Whichever caller finds the chain idle writes for all who wait.
 *
 * Jobs are fenced here. The problem: a job that began before a collection may have found a block as
 * a duplicate which the collector has since condemned, and may point to it after the last count.
 * The rule: every write names its job's generation, and is refused with ERR_FENCED if that is below
 * the map's least generation. The check is made while the chain is busy, and the collector's
 * boundary is drawn while it is busy too. So a write either lies before the boundary and is
 * counted, or sees the fence. This keeps invariant 4 (children first). */
#pragma once

#include "storaged/chain/chain.h"

status chain_write(struct chain *chain, uint64_t generation, const struct sealed_block *blocks,
                   size_t count, uint64_t *stored_bytes);

/* Writes new copies even of blocks that are stored. Sets `position` to that of their synchrun. */
status chain_write_again(struct chain *chain, uint64_t generation,
                         const struct sealed_block *blocks, size_t count, uint64_t *position);

/* Appends an empty record, which shows that the last synchrun was acknowledged. The next term then
 * has no tail to recover. */
status chain_mark_at_rest(struct chain *chain);
