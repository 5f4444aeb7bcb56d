/* Writing: hash, ask what is missing, and compress and send only that. */
#include "client/include/sherd_receipt.h"
#include "client/lease.h"
#include "client/private.h"

#include <stdlib.h>

struct outgoing {
    struct address address;
    struct proof proof;
    struct block block;
    uint8_t redundancy;
    bool missing;
    bool repeats; /* the one before it; a long run of one byte is the same block again and again */
};

struct root_options {
    size_t header_bytes;
    bool is_copy;
    struct slice receipt; /* of a copy */
};

/* The blocks of a batch that go in one message. */
struct batch_write {
    sherd_job *job;
    sherd_store *store;
    sherd_batch *batch;
    struct slice key;
    struct root_options root;
    size_t first, count;
    struct codec *codec;
    struct buffer pointers, tickets;
    struct ARRAY_OF(struct outgoing) blocks;
};

static status name_block(struct batch_write *writing, const struct batch_item *item,
                         struct outgoing *out)
{
    const struct store_info *info = &writing->store->info;
    unsigned redundancy = item->redundancy ? item->redundancy : info->redundancy;
    if (redundancy >= info->width)
        return error_new(ERR_INVALID, "this store's redundancy must be from 1 to %u",
                         info->width - 1);
    if (item->pointer_count || writing->key.size)
        redundancy = metadata_redundancy(info->width, redundancy);

    size_t start = writing->pointers.size;
    for (size_t i = 0; i < item->pointer_count; i++)
        address_put(&writing->pointers, address_inside(&item->pointers[i]));
    struct slice pointers = {writing->pointers.data + start, writing->pointers.size - start};
    *out = (struct outgoing){.block = {item->data, pointers, writing->key},
                             .redundancy = (uint8_t)redundancy,
                             .missing = true};
    struct hasher *hasher = writing->codec->hasher;
    if (writing->key.size)
        return hasher_address(hasher, &out->block, &out->address);
    TRY(hasher_prove(hasher, &out->block, &out->proof));
    TRY(hasher_address_of_proof(hasher, &out->proof, &out->address));
    return item->region.length ? hasher_route(hasher, item->region, &out->address) : OK;
}

/* Takes as many of the batch's next blocks as fit in one message. */
static status name_blocks(struct batch_write *writing)
{
    const struct batch_item *items = writing->batch->items.items + writing->first;
    size_t left = MIN(writing->batch->items.count - writing->first, ASK_ADDRESSES);
    size_t data_bytes = 0, pointer_bytes = 0;
    for (writing->count = 0; writing->count < left && data_bytes + pointer_bytes < PUT_BYTES;
         writing->count++) {
        data_bytes += items[writing->count].data.size;
        pointer_bytes += items[writing->count].pointer_count * sizeof(sherd_address);
    }
    buffer_clear(&writing->pointers);
    buffer_clear(&writing->codec->space);
    TRY(ARRAY_RESERVE(&writing->blocks, writing->count));
    if (!buffer_reserve(&writing->pointers, pointer_bytes) ||
        !buffer_reserve(&writing->codec->space, data_bytes))
        return error_memory();
    for (size_t i = 0; i < writing->count; i++) {
        struct outgoing *out = &writing->blocks.items[i];
        TRY(name_block(writing, &items[i], out));
        out->repeats = i && out[-1].redundancy == out->redundancy &&
                       address_equal(&out[-1].address, &out->address);
        writing->batch->addresses.items[writing->first + i] =
            address_outside(&out->address, &(struct cursor){0});
    }
    return OK;
}

static void take_ticket(struct batch_write *writing, size_t index, struct cursor *rows)
{
    struct cursor ticket = cursor_over(cursor_sized(rows));
    writing->batch->addresses.items[writing->first + index] =
        address_outside(&writing->blocks.items[index].address, &ticket);
}

static status ask(struct batch_write *writing, struct proxy_call *call)
{
    size_t proof_bytes = writing->store->key_prefix[0] ? sizeof(struct proof) : 0;
    for (size_t i = 0; i < writing->count; i++) {
        const struct outgoing *out = &writing->blocks.items[i];
        if (out->repeats)
            continue;
        address_put(&call->list, &out->address);
        buffer_put_u8(&call->list, out->redundancy);
        buffer_put_sized(&call->list, out->proof.bytes, proof_bytes);
    }
    TRY(job_call(writing->job, call));
    struct cursor rows = call_rows(call);
    for (size_t i = 0; i < writing->count; i++) {
        struct outgoing *out = &writing->blocks.items[i];
        out->missing = !out->repeats && cursor_u8(&rows);
        if (!out->repeats)
            take_ticket(writing, i, &rows);
    }
    return rows_status(&rows);
}

static status pack(struct batch_write *writing, size_t index, struct proxy_call *call)
{
    const struct outgoing *out = &writing->blocks.items[index];
    const struct batch_item *item = &writing->batch->items.items[writing->first + index];
    struct buffer *space = &writing->codec->space;
    struct packed packed;
    bool has_base = item->has_base && !item->pointer_count && !writing->key.size;
    /* Most blocks with a base become deltas, and then compressing them would be in vain. */
    unsigned level = has_base && call->request.level ? 0 : atomic_load(&writing->job->level);
    TRY(packer_pack(writing->codec->packer, level, out->block.data, space->data + space->size,
                    &packed));
    if (packed.encoding != ENCODING_PLAIN)
        space->size += packed.payload.size;
    atomic_fetch_add(&writing->job->sent_bytes, packed.payload.size + out->block.pointers.size);
    if (!has_base) {
        atomic_fetch_add(&writing->job->plain_bytes, out->block.data.size);
        atomic_fetch_add(&writing->job->packed_bytes, packed.payload.size);
    }

    buffer_clear(&writing->tickets);
    for (size_t i = 0; i < item->pointer_count; i++) {
        struct slice ticket = ticket_inside(writing->store, &item->pointers[i]);
        buffer_put(&writing->tickets, ticket.data, ticket.size);
    }
    TRY(buffer_status(&writing->tickets));
    address_put(&call->list, &out->address);
    buffer_put_u8(&call->list, out->redundancy);
    buffer_put_u8(&call->list, packed.encoding);
    buffer_put_varint(&call->list, packed.payload.size);
    buffer_put_sized(&call->list, out->block.pointers.data, out->block.pointers.size);
    buffer_put_sized(&call->list, writing->tickets.data, writing->tickets.size);
    struct slice base = address_slice(address_inside(&item->base)),
                 ticket = ticket_inside(writing->store, &item->base);
    buffer_put_varint(&call->list, has_base ? base.size + ticket.size : 0);
    if (has_base) {
        buffer_put(&call->list, base.data, base.size);
        buffer_put(&call->list, ticket.data, ticket.size);
    }
    return ARRAY_PUSH(&call->parts, packed.payload);
}

static status put(struct batch_write *writing, struct proxy_call *call)
{
    if (link_is_direct(writing->store->link))
        call->request.level = atomic_load(&writing->job->level);
    for (size_t i = 0; i < writing->count; i++)
        if (writing->blocks.items[i].missing)
            TRY(pack(writing, i, call));
    if (call->parts.count == 0)
        return OK;
    call->request.key = field_borrow(writing->key);
    call->request.header_bytes = (uint32_t)MIN(writing->root.header_bytes, BLOCK_MAX_BYTES);
    call->request.is_copy = writing->root.is_copy;
    call->request.detail = field_borrow(writing->root.receipt);
    status code = (writing->key.size ? job_call : job_call_put)(writing->job, call);
    if (code == ERR_MISSING && call->reply)
        TRY(addresses_outside(slice_of_field(call->reply->missing), (struct slice){0},
                              &writing->batch->missing));
    if (code != OK || writing->key.size)
        return code;
    atomic_fetch_sub(&writing->job->sent_bytes, call->reply->shrunk_bytes);
    struct cursor rows = call_rows(call);
    for (size_t i = 0; i < writing->count; i++)
        if (writing->blocks.items[i].missing)
            take_ticket(writing, i, &rows);
    return rows_status(&rows);
}

static status in_call(Pb__ProxyCall kind, status (*step)(struct batch_write *, struct proxy_call *),
                      struct batch_write *writing)
{
    struct proxy_call call;
    call_begin(&call, kind);
    return call_end(&call, step(writing, &call));
}

static status write_blocks(struct batch_write *writing)
{
    for (; writing->first < writing->batch->items.count; writing->first += writing->count) {
        TRY(name_blocks(writing));
        TRY(in_call(PB__PROXY_CALL__PROXY_ASK, ask, writing));
        TRY(in_call(PB__PROXY_CALL__PROXY_PUT, put, writing));
        sherd_address *addresses = writing->batch->addresses.items + writing->first;
        for (size_t i = 1; i < writing->count; i++)
            if (writing->blocks.items[i].repeats)
                addresses[i] = addresses[i - 1];
    }
    return OK;
}

static status write_root(struct batch_write *writing)
{
    TRY(root_key_check(writing->key));
    if (writing->batch->items.count != 1)
        return error_new(ERR_INVALID, "the batch for a root must hold exactly one block");
    if (writing->batch->items.items[0].region.length)
        return error_new(ERR_INVALID, "a root goes by its key, and cannot be given a region");
    TRY(name_blocks(writing));
    return in_call(PB__PROXY_CALL__PROXY_PUT_ROOT, put, writing);
}

static status run(status (*write)(struct batch_write *), struct batch_write writing)
{
    sherd_job *job = writing.job;
    writing.store = job->store;
    writing.batch->missing.count = 0;
    TRY(codec_take(&job->store->codecs, &writing.codec));
    status code = write(&writing);
    codec_give(&job->store->codecs, writing.codec);
    buffer_free(&writing.pointers);
    buffer_free(&writing.tickets);
    free(writing.blocks.items);
    return code == OK ? lease_note(job->lease, writing.batch, write == write_root)
                      : job_explain(job, code);
}

status job_write_blocks(sherd_job *job, sherd_batch *batch)
{
    return run(write_blocks, (struct batch_write){.job = job, .batch = batch});
}

sherd_status sherd_write(sherd_job *job, sherd_batch *batch)
{
    lease_enter(job->lease);
    status code = job_write_blocks(job, batch);
    lease_leave(job->lease);
    return code;
}

static status put_root(sherd_job *job, struct slice key, sherd_batch *batch,
                       struct root_options options)
{
    lease_enter(job->lease);
    status code = run(
        write_root, (struct batch_write){.job = job, .batch = batch, .key = key, .root = options});
    lease_leave(job->lease);
    return code;
}

sherd_status sherd_root_write(sherd_job *job, const void *key, size_t key_size, sherd_batch *batch)
{
    return put_root(job, (struct slice){key, key_size}, batch, (struct root_options){0});
}

sherd_status sherd_root_write_with_header(sherd_job *job, const void *key, size_t key_size,
                                          sherd_batch *batch, size_t header_size)
{
    return put_root(job, (struct slice){key, key_size}, batch,
                    (struct root_options){.header_bytes = header_size});
}

sherd_status sherd_root_write_copy(sherd_job *job, const void *key, size_t key_size,
                                   sherd_batch *batch, const void *receipt, size_t receipt_size)
{
    return put_root(job, (struct slice){key, key_size}, batch,
                    (struct root_options){.is_copy = true, .receipt = {receipt, receipt_size}});
}
