/* Writes a batch of blocks: it hashes them, asks the proxy which are missing, and compresses and
 * sends only those. Copying between sites uses the same pieces. */
#pragma once

#include "client/batch.h"
#include "client/job.h"

/* sherd_write, for the thread that is rolling the job over. */
status job_write_blocks(sherd_job *job, sherd_batch *batch);

/* Describes a block in a put, but for its class, and adds `packed` to the call's payload. The
 * call borrows from the address and the item. */
void put_add_block(const sherd_store *store, struct rpc *call, Pb__NewBlock *row,
                   const sherd_address *address, const struct batch_item *item,
                   struct packed packed, bool has_base);

/* ERR_IO unless the reply to a FindMissing has a row for each block that was asked about. */
status job_call_find_missing(sherd_job *job, struct rpc *call);
