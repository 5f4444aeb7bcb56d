/* The write path of a storage server: it drops duplicates, gathers the new blocks of concurrent
 * writes into one synchrun, and returns once every component has synced its record
 * (disk/durable_append.c). Whichever caller finds the chain idle writes for all who wait.
 *
 * The generation fence is checked here. It shuts out old jobs, as the term fence of writer_term.h
 * shuts out old writers.
 *
 * The problem: a job that began before a collection may have found a block as a duplicate which the
 * collector has since condemned, and may point to it after the last count.
 *
 * The rule: every write names its job's generation, and is refused with ERR_FENCED if the map says
 * that this generation has been fenced. The check runs while the chain is locked for writing. The
 * collector takes the same lock to fix the last position that it will count. So a write is either
 * counted or refused. This keeps invariant 4 (children first). */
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
