/* Writing: hash, ask what is missing, and compress and send only that. */
#include "client/private.h"

#include <stdlib.h>

struct writing {
    sherd_job *job;
    sherd_batch *batch;
    struct slice key;
    struct workbench *bench;
    struct buffer pointers;
    struct packed_block *blocks;
    uint8_t *redundancies;
    bool *missing;
};

sherd_status sherd_job_open(sherd_store *store, sherd_job **job)
{
    sherd_job *opened = calloc(1, sizeof *opened);
    if (!opened)
        return error_memory();
    opened->store = store;
    status code = job_open(store->proxy, &opened->job, &opened->may_reuse);
    if (code != OK) {
        free(opened);
        return code;
    }
    *job = opened;
    return OK;
}

void sherd_job_close(sherd_job *job)
{
    if (job)
        job_close(job->job);
    free(job);
}

bool sherd_job_may_reuse(const sherd_job *job)
{
    return job->may_reuse;
}

sherd_status sherd_job_flush(sherd_job *job)
{
    return job_flush(job->job);
}

uint64_t sherd_job_sent_bytes(sherd_job *job)
{
    return atomic_load(&job->sent_bytes);
}

uint64_t sherd_job_stored_bytes(sherd_job *job)
{
    return job_stored_bytes(job->job);
}

static status name_block(struct writing *writing, size_t index)
{
    const struct store_info *info = &writing->job->store->info;
    const struct item *item = &writing->batch->items.items[index];
    unsigned redundancy = item->redundancy ? item->redundancy : info->redundancy;
    if (redundancy >= info->width)
        return error_new(ERR_INVALID, "this store's redundancy must be from 1 to %u",
                         info->width - 1);
    if (item->pointer_count || writing->key.size)
        redundancy = metadata_redundancy(info->width, redundancy);

    size_t start = writing->pointers.size;
    for (size_t i = 0; i < item->pointer_count; i++)
        address_put(&writing->pointers, address_inside(&item->pointers[i]));
    struct block block = {
        item->data, {writing->pointers.data + start, writing->pointers.size - start}, writing->key};
    struct address *address = &writing->batch->addresses.items[index];
    TRY(hasher_address(writing->bench->hasher, &block, address));
    writing->redundancies[index] = (uint8_t)redundancy;
    writing->blocks[index] = (struct packed_block){
        *address, (uint8_t)redundancy, {ENCODING_PLAIN, block.data}, block.pointers, block.key};
    return OK;
}

static status name_blocks(struct writing *writing)
{
    const sherd_batch *batch = writing->batch;
    size_t count = batch->items.count, pointer_count = 0;
    for (size_t i = 0; i < count; i++)
        pointer_count += batch->items.items[i].pointer_count;
    writing->blocks = calloc(count + 1, sizeof *writing->blocks);
    writing->redundancies = calloc(count + 1, sizeof *writing->redundancies);
    writing->missing = calloc(count + 1, sizeof *writing->missing);
    if (!writing->blocks || !writing->redundancies || !writing->missing ||
        !buffer_reserve(&writing->pointers, pointer_count * ADDRESS_BYTES))
        return error_memory();
    TRY(workbench_take(writing->job->store, &writing->bench));
    for (size_t i = 0; i < count; i++)
        TRY(name_block(writing, i));
    return OK;
}

/* Compresses the missing blocks and moves them to the front. Sets `count` to how many they are. */
static status pack_missing(struct writing *writing, size_t *count)
{
    struct buffer *payloads = &writing->bench->payloads;
    size_t total = writing->batch->items.count, room = 0;
    for (size_t i = 0; i < total; i++)
        room += writing->missing[i] ? writing->blocks[i].packed.payload.size : 0;
    buffer_clear(payloads);
    if (!buffer_reserve(payloads, room))
        return error_memory();

    *count = 0;
    for (size_t i = 0; i < total; i++) {
        struct packed_block block = writing->blocks[i];
        /* A long run of one byte is the same block again and again. */
        const struct packed_block *before = *count ? &writing->blocks[*count - 1] : NULL;
        if (!writing->missing[i] || (before && before->redundancy == block.redundancy &&
                                     address_equal(&before->address, &block.address)))
            continue;
        TRY(packer_pack(writing->bench->packer, block.packed.payload,
                        payloads->data + payloads->size, &block.packed));
        if (block.packed.encoding != ENCODING_PLAIN)
            payloads->size += block.packed.payload.size;
        atomic_fetch_add(&writing->job->sent_bytes,
                         block.packed.payload.size + block.pointers.size);
        writing->blocks[(*count)++] = block;
    }
    return OK;
}

static status write_blocks(struct writing *writing)
{
    sherd_batch *batch = writing->batch;
    struct job *job = writing->job->job;
    size_t count;
    TRY(name_blocks(writing));
    TRY(job_ask(job, batch->addresses.items, writing->redundancies, batch->items.count,
                writing->missing));
    TRY(pack_missing(writing, &count));
    return count ? job_put(job, writing->blocks, count, &batch->missing) : OK;
}

static status write_root(struct writing *writing)
{
    size_t count;
    TRY(root_key_check(writing->key));
    if (writing->batch->items.count != 1)
        return error_new(ERR_INVALID, "the batch for a root must hold exactly one block");
    TRY(name_blocks(writing));
    writing->missing[0] = true;
    TRY(pack_missing(writing, &count));
    return job_put_root(writing->job->job, writing->blocks, &writing->batch->missing);
}

static status run(status (*write)(struct writing *), sherd_job *job, sherd_batch *batch,
                  struct slice key)
{
    struct writing writing = {.job = job, .batch = batch, .key = key};
    batch->missing.count = 0;
    status code = write(&writing);
    workbench_give(job->store, writing.bench);
    buffer_free(&writing.pointers);
    free(writing.blocks);
    free(writing.redundancies);
    free(writing.missing);
    return code;
}

sherd_status sherd_write(sherd_job *job, sherd_batch *batch)
{
    return run(write_blocks, job, batch, (struct slice){0});
}

sherd_status sherd_root_write(sherd_job *job, const void *key, size_t key_size, sherd_batch *batch)
{
    return run(write_root, job, batch, (struct slice){key, key_size});
}
