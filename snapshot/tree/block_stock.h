/* A bounded cache of blocks that is filled by a few large reads. Its user first looks at what is
 * there and notes what it wants next, and all of that is then read in one round trip. For one
 * thread. */
#pragma once

#include "snapshot/format/format.h"

struct stocked_block;

/* Starts zeroed. */
struct block_stock {
    struct stocked_block *table;
    size_t bytes;
    struct address_list wanted;
    size_t wanted_bytes;
};

void block_stock_close(struct block_stock *stock);

/* ERR_MISSING if it has not been read yet, and ERR_CORRUPT if it could not be. */
status block_stock_get(struct block_stock *stock, const sherd_address *address,
                       struct block_copy *out);

/* Returns whether the block has been read. If not, it is wanted, as far as there is room. */
bool block_stock_want(struct block_stock *stock, const sherd_address *address, size_t likely_bytes);

/* Whether the next read can take no more. */
bool block_stock_is_sated(const struct block_stock *stock);

/* A flag that the user may keep with a block. NULL unless the block has been read. */
bool *block_stock_flag(struct block_stock *stock, const sherd_address *address);

/* Forgets every block if they have outgrown the bound. Call it before wanting more. */
void block_stock_trim(struct block_stock *stock);

/* Reads the blocks that are wanted. After a failure the stock is empty. */
status block_stock_fill(struct block_stock *stock, sherd_store *store);
