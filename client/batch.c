#include "client/batch.h"

#include "client/job.h"

#include <stdlib.h>

sherd_batch *sherd_batch_new(void)
{
    return calloc(1, sizeof(sherd_batch));
}

/* Waits without disturbing the caller's last error. */
static void wait_quietly(sherd_batch *batch)
{
    if (!batch->monitor)
        return;
    monitor_lock(batch->monitor);
    while (batch->running)
        monitor_wait(batch->monitor);
    monitor_unlock(batch->monitor);
    monitor_free(batch->monitor);
    batch->monitor = NULL;
}

sherd_status sherd_batch_wait(sherd_batch *batch)
{
    wait_quietly(batch);
    status code = error_raise(&batch->error);
    batch->error.code = OK;
    return code;
}

void batch_free_sources(sherd_batch *batch)
{
    while (batch->sources.count)
        sherd_batch_free(batch->sources.items[--batch->sources.count]);
}

void sherd_batch_clear(sherd_batch *batch)
{
    wait_quietly(batch);
    batch_free_sources(batch);
    batch->error.code = OK;
    batch->items.count = batch->addresses.count = batch->missing.count = 0;
}

void sherd_batch_free(sherd_batch *batch)
{
    if (!batch)
        return;
    wait_quietly(batch);
    batch_free_sources(batch);
    free(batch->sources.items);
    free(batch->items.items);
    free(batch->addresses.items);
    free(batch->missing.items);
    free(batch->children.items);
    buffer_free(&batch->payloads);
    buffer_free(&batch->plain);
    buffer_free(&batch->receipt);
    free(batch);
}

static status add(sherd_batch *batch, const struct batch_item *item, const sherd_address *address)
{
    TRY(ARRAY_RESERVE(&batch->addresses, 1));
    TRY(ARRAY_PUSH(&batch->items, *item));
    batch->addresses.items[batch->addresses.count++] = *address;
    return OK;
}

static status check_address(const sherd_address *address)
{
    size_t size = address_size(address_from_public(address));
    bool valid = size && !address_is_root(address_from_public(address));
    for (size_t i = size; valid && i < ADDRESS_BYTES; i++)
        valid = address->bytes[i] == 0;
    return valid ? OK : error_new(ERR_INVALID, "that is not the address of a block");
}

sherd_status sherd_batch_add_block(sherd_batch *batch, const void *data, size_t size,
                                   const sherd_address *pointers, size_t pointer_count,
                                   unsigned redundancy)
{
    if (size > BLOCK_MAX_BYTES || pointer_count > BLOCK_MAX_POINTERS)
        return error_new(ERR_INVALID, "a block may have at most %d bytes and %d pointers",
                         BLOCK_MAX_BYTES, BLOCK_MAX_POINTERS);
    for (size_t i = 0; i < pointer_count; i++)
        TRY(check_address(&pointers[i]));
    struct batch_item item = {
        OK, redundancy, {data, size}, pointers, .pointer_count = pointer_count};
    return add(batch, &item, &(sherd_address){{0}});
}

sherd_status sherd_batch_set_base(sherd_batch *batch, const sherd_address *base)
{
    if (batch->items.count == 0)
        return error_new(ERR_INVALID, "the batch has no block to give a base");
    TRY(check_address(base));
    struct batch_item *item = &batch->items.items[batch->items.count - 1];
    item->has_base = true;
    item->base = *base;
    return OK;
}

sherd_status sherd_batch_set_region(sherd_batch *batch, sherd_region region)
{
    struct region inside = {region.bits, region.length};
    if (batch->items.count == 0)
        return error_new(ERR_INVALID, "the batch has no block to give a region");
    TRY(region_check(inside));
    batch->items.items[batch->items.count - 1].region = inside;
    return OK;
}

sherd_status sherd_batch_add_address(sherd_batch *batch, const sherd_address *address)
{
    TRY(check_address(address));
    return add(batch, &(struct batch_item){.result = OK}, address);
}

size_t sherd_batch_count(const sherd_batch *batch)
{
    return batch->items.count;
}

static const struct batch_item *item_at(const sherd_batch *batch, size_t index)
{
    static const struct batch_item none = {.result = ERR_INVALID};
    return index < batch->items.count ? &batch->items.items[index] : &none;
}

const sherd_address *sherd_batch_address(const sherd_batch *batch, size_t index)
{
    static const sherd_address none;
    return index < batch->addresses.count ? &batch->addresses.items[index] : &none;
}

sherd_status sherd_batch_status(const sherd_batch *batch, size_t index)
{
    return item_at(batch, index)->result;
}

const void *sherd_batch_data(const sherd_batch *batch, size_t index, size_t *size)
{
    *size = item_at(batch, index)->data.size;
    return item_at(batch, index)->data.data;
}

const sherd_address *sherd_batch_pointers(const sherd_batch *batch, size_t index, size_t *count)
{
    *count = item_at(batch, index)->pointer_count;
    return item_at(batch, index)->pointers;
}

const sherd_address *sherd_batch_missing(const sherd_batch *batch, size_t *count)
{
    *count = batch->missing.count;
    return batch->missing.items;
}

static void run(struct task *task)
{
    sherd_batch *batch = CONTAINER_OF(task, sherd_batch, task);
    sherd_status code =
        batch->job ? sherd_write(batch->job, batch) : sherd_read(batch->store, batch);
    monitor_lock(batch->monitor);
    error_keep(&batch->error, (status)code);
    batch->running = false;
    monitor_wake_all(batch->monitor);
    monitor_unlock(batch->monitor);
}

static void start(sherd_store *store, sherd_job *job, sherd_batch *batch)
{
    wait_quietly(batch);
    batch->error.code = OK;
    batch->monitor = monitor_new(&store->env);
    if (!batch->monitor) {
        error_keep(&batch->error, error_memory());
        return;
    }
    batch->store = store;
    batch->job = job;
    batch->running = true;
    batch->task.run = run;
    pool_submit(store->pool, &batch->task);
}

void sherd_read_start(sherd_store *store, sherd_batch *batch)
{
    start(store, NULL, batch);
}

void sherd_write_start(sherd_job *job, sherd_batch *batch)
{
    start(job->store, job, batch);
}
