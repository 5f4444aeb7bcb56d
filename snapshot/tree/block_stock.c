#include "snapshot/tree/block_stock.h"

#include "base/hash.h"

#include <stdlib.h>

enum {
    MAX_BYTES = 12 << 20,
    ROUND_BYTES = 3 << 20,
    /* A proxy takes this many addresses in a call, and a store has threads for this many calls. */
    BATCH_BLOCKS = 100,
    ROUND_BATCHES = 6
};

struct stocked_block {
    UT_hash_handle hh;
    sherd_address address;
    status result; /* ERR_MISSING while it is only wanted */
    bool flag;
    size_t size, pointer_count;
    sherd_address *pointers; /* and after them the data */
};

static void forget_all(struct block_stock *stock)
{
    for (struct stocked_block *block = stock->table; block; block = block->hh.next)
        free(block->pointers);
    HASH_FREE_ALL(stock->table, free);
    stock->bytes = stock->wanted_bytes = stock->wanted.count = 0;
}

void block_stock_close(struct block_stock *stock)
{
    forget_all(stock);
    free(stock->wanted.items);
    *stock = (struct block_stock){0};
}

void block_stock_trim(struct block_stock *stock)
{
    if (stock->bytes > MAX_BYTES)
        forget_all(stock);
}

static struct stocked_block *find(struct block_stock *stock, const sherd_address *address)
{
    struct stocked_block *found;
    HASH_FIND(hh, stock->table, address, sizeof *address, found);
    return found;
}

status block_stock_get(struct block_stock *stock, const sherd_address *address,
                       struct block_copy *out)
{
    const struct stocked_block *block = find(stock, address);
    if (!block || block->result != OK)
        return block ? block->result : ERR_MISSING;
    out->pointers.count = 0;
    for (size_t i = 0; i < block->pointer_count; i++)
        TRY(ARRAY_PUSH(&out->pointers, block->pointers[i]));
    const uint8_t *data = (const uint8_t *)(block->pointers + block->pointer_count);
    return buffer_set(&out->data, (struct slice){data, block->size});
}

bool block_stock_is_sated(const struct block_stock *stock)
{
    return stock->wanted.count >= (size_t)BATCH_BLOCKS * ROUND_BATCHES ||
           stock->wanted_bytes >= ROUND_BYTES;
}

/* Without memory, a block is just not read ahead. */
bool block_stock_want(struct block_stock *stock, const sherd_address *address, size_t likely_bytes)
{
    struct stocked_block *block = find(stock, address);
    if (block)
        return block->result != ERR_MISSING;
    if (block_stock_is_sated(stock) || ARRAY_RESERVE(&stock->wanted, 1) != OK ||
        !(block = malloc(sizeof *block)))
        return false;
    *block = (struct stocked_block){.address = *address, .result = ERR_MISSING};
    HASH_ADD_KEYPTR(hh, stock->table, &block->address, sizeof *address, block);
    if (!HASH_ADDED(block)) {
        free(block);
        return false;
    }
    stock->wanted.items[stock->wanted.count++] = *address;
    stock->wanted_bytes += likely_bytes;
    stock->bytes += sizeof *block;
    return false;
}

bool *block_stock_flag(struct block_stock *stock, const sherd_address *address)
{
    struct stocked_block *block = find(stock, address);
    return block && block->result != ERR_MISSING ? &block->flag : NULL;
}

static status take_batch(struct block_stock *stock, const sherd_batch *batch)
{
    for (size_t i = 0; i < sherd_batch_count(batch); i++) {
        struct stocked_block *block = find(stock, sherd_batch_address(batch, i));
        ASSERT(block);
        block->result = sherd_batch_status(batch, i) == OK ? OK : ERR_CORRUPT;
        const void *data = sherd_batch_data(batch, i, &block->size);
        const sherd_address *pointers = sherd_batch_pointers(batch, i, &block->pointer_count);
        size_t pointer_bytes = block->pointer_count * sizeof *pointers;
        if (!(block->pointers = malloc(pointer_bytes + block->size + 1)))
            return error_memory();
        if (pointer_bytes)
            memcpy(block->pointers, pointers, pointer_bytes);
        if (block->size)
            memcpy(block->pointers + block->pointer_count, data, block->size);
        stock->bytes += pointer_bytes + block->size;
    }
    return OK;
}

static status make_batches(const struct block_stock *stock, sherd_batch **batches)
{
    for (size_t i = 0; i < stock->wanted.count; i++) {
        sherd_batch **batch = &batches[i / BATCH_BLOCKS];
        if (!*batch)
            TRY(batch_renew(batch));
        TRY(sherd_batch_add_address(*batch, &stock->wanted.items[i]));
    }
    return OK;
}

status block_stock_fill(struct block_stock *stock, sherd_store *store)
{
    sherd_batch *batches[ROUND_BATCHES] = {0};
    struct error failure = {0};
    error_keep(&failure, make_batches(stock, batches));
    for (size_t i = 1; failure.code == OK && i < ROUND_BATCHES && batches[i]; i++)
        sherd_read_start(store, batches[i]);
    for (size_t i = 0; i < ROUND_BATCHES && batches[i]; i++) {
        if (failure.code == OK)
            error_keep(&failure,
                       (status)(i ? sherd_batch_wait(batches[i]) : sherd_read(store, batches[i])));
        if (failure.code == OK)
            error_keep(&failure, take_batch(stock, batches[i]));
        sherd_batch_free(batches[i]);
    }
    stock->wanted.count = stock->wanted_bytes = 0;
    if (failure.code != OK)
        forget_all(stock);
    return error_raise(&failure);
}
