#include "client/write.h"

#include "client/include/sherd_receipt.h"
#include "client/lease.h"

#include <stdlib.h>
#include <string.h>

struct outgoing_block {
    struct address address;
    struct proof proof;
    struct block block;
    uint8_t redundancy;
    bool missing;
    bool repeats; /* the one before it; a long run of one byte is the same block again and again */
};

/* The blocks of a batch that go in one message. */
struct batch_write {
    sherd_job *job;
    sherd_store *store;
    sherd_batch *batch;
    struct slice key;
    const Pb__PutRootRequest *root; /* all but its block; NULL unless a root is written */
    size_t first, count;
    struct codec *codec;
    struct buffer pointers;
    struct ARRAY_OF(struct outgoing_block) blocks;
};

static status hash_block(struct batch_write *writing, const struct batch_item *item,
                         struct outgoing_block *out)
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
        address_put(&writing->pointers, address_from_public(&item->pointers[i]));
    struct slice pointers = {writing->pointers.data + start, writing->pointers.size - start};
    *out = (struct outgoing_block){.block = {item->data, pointers, writing->key},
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
static status hash_blocks(struct batch_write *writing)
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
        struct outgoing_block *out = &writing->blocks.items[i];
        TRY(hash_block(writing, &items[i], out));
        out->repeats = i && out[-1].redundancy == out->redundancy &&
                       address_equal(&out[-1].address, &out->address);
        writing->batch->addresses.items[writing->first + i] =
            address_to_public(&out->address, (struct slice){0});
    }
    return OK;
}

static void take_ticket(struct batch_write *writing, size_t index, ProtobufCBinaryData ticket)
{
    writing->batch->addresses.items[writing->first + index] =
        address_to_public(&writing->blocks.items[index].address, slice_of_field(ticket));
}

status job_call_find_missing(sherd_job *job, struct rpc *call)
{
    TRY(job_call(job, call));
    const Pb__FindMissingRequest *request = call->request;
    const Pb__FindMissingReply *reply = call->reply;
    return reply->n_blocks == request->n_blocks ? OK : rpc_bad_reply(call);
}

static status find_missing(struct batch_write *writing, struct rpc *call)
{
    Pb__FindMissingRequest *request = call->request;
    size_t proof_bytes = writing->store->key_prefix[0] ? sizeof(struct proof) : 0;
    for (size_t i = 0; i < writing->count; i++) {
        const struct outgoing_block *out = &writing->blocks.items[i];
        if (out->repeats)
            continue;
        Pb__FindMissingRequest__Row *row = ROW_ADD(&call->arena, request, blocks);
        row->address = field_borrow_address(&out->address);
        row->redundancy = out->redundancy;
        row->proof = field_borrow((struct slice){out->proof.bytes, proof_bytes});
    }
    TRY(job_call_find_missing(writing->job, call));
    const Pb__FindMissingReply *reply = call->reply;
    for (size_t i = 0, row = 0; i < writing->count; i++) {
        struct outgoing_block *out = &writing->blocks.items[i];
        out->missing = !out->repeats && reply->blocks[row]->is_missing;
        if (!out->repeats)
            take_ticket(writing, i, reply->blocks[row++]->ticket);
    }
    return OK;
}

static void append(ProtobufCBinaryData *field, struct slice bytes)
{
    memcpy(field->data + field->len, bytes.data, bytes.size);
    field->len += bytes.size;
}

void put_add_block(const sherd_store *store, struct rpc *call, Pb__NewBlock *row,
                   const sherd_address *address, const struct batch_item *item,
                   struct packed packed, bool has_base)
{
    struct arena *arena = &call->arena;
    row->address = field_borrow_address(address_from_public(address));
    row->encoding = packed.encoding;
    row->size = (uint32_t)packed.payload.size;
    row->pointers.data = arena_allocate(arena, item->pointer_count * ADDRESS_MAX_BYTES);
    row->tickets.data = arena_allocate(arena, item->pointer_count * TICKET_BYTES);
    for (size_t i = 0; !arena->failed && i < item->pointer_count; i++) {
        append(&row->pointers, address_slice(address_from_public(&item->pointers[i])));
        append(&row->tickets, ticket_from_public(store, &item->pointers[i]));
    }
    if (has_base)
        block_ref_fill(store, &item->base, FIELD_NEW(arena, row, delta_base));
    struct slice *part = arena_append(arena, &call->parts, &call->part_count, sizeof *part);
    *part = packed.payload;
}

/* Compresses a block and adds it to a put. */
static status pack(struct batch_write *writing, size_t index, bool proxy_compresses,
                   struct rpc *call, Pb__NewBlock *row)
{
    const struct outgoing_block *out = &writing->blocks.items[index];
    const struct batch_item *item = &writing->batch->items.items[writing->first + index];
    struct buffer *space = &writing->codec->space;
    struct packed packed;
    bool has_base = item->has_base && !item->pointer_count && !writing->key.size;
    /* Most blocks with a base become deltas, and then compressing them would be in vain. */
    unsigned level = has_base && proxy_compresses ? 0 : atomic_load(&writing->job->level);
    TRY(packer_pack(writing->codec->packer, level, out->block.data, space->data + space->size,
                    &packed));
    if (packed.encoding != ENCODING_PLAIN)
        space->size += packed.payload.size;
    atomic_fetch_add(&writing->job->sent_bytes, packed.payload.size + out->block.pointers.size);
    if (!has_base) {
        atomic_fetch_add(&writing->job->plain_bytes, out->block.data.size);
        atomic_fetch_add(&writing->job->packed_bytes, packed.payload.size);
    }
    row->redundancy = out->redundancy;
    put_add_block(writing->store, call, row,
                  &writing->batch->addresses.items[writing->first + index], item, packed, has_base);
    return OK;
}

/* Tells the batch for which absent children a put was refused, if it was. */
static status note_refusal(struct batch_write *writing, const struct rpc *call, status code)
{
    const Pb__ProxyReplyHeader *reply = call->reply_header;
    for (size_t i = 0; code == ERR_MISSING && i < reply->n_missing; i++) {
        struct address address;
        if (address_from_field(reply->missing[i], &address) != OK)
            return rpc_bad_reply(call);
        TRY(ARRAY_PUSH(&writing->batch->missing, address_to_public(&address, (struct slice){0})));
    }
    return code;
}

static status send_blocks(struct batch_write *writing, struct rpc *call)
{
    Pb__PutBlocksRequest *request = call->request;
    if (link_is_direct(writing->store->link))
        request->level = atomic_load(&writing->job->level);
    for (size_t i = 0; i < writing->count; i++)
        if (writing->blocks.items[i].missing)
            TRY(pack(writing, i, request->level > 0, call, ROW_ADD(&call->arena, request, blocks)));
    TRY(arena_status(&call->arena));
    if (request->n_blocks == 0)
        return OK;
    TRY(note_refusal(writing, call, job_call_put(writing->job, call)));
    const Pb__PutBlocksReply *reply = call->reply;
    if (reply->n_tickets != (writing->store->key_prefix[0] ? request->n_blocks : 0))
        return rpc_bad_reply(call);
    atomic_fetch_sub(&writing->job->sent_bytes, reply->shrunk_bytes);
    for (size_t i = 0, row = 0; row < reply->n_tickets; i++)
        if (writing->blocks.items[i].missing)
            take_ticket(writing, i, reply->tickets[row++]);
    return OK;
}

static status send_root(struct batch_write *writing, struct rpc *call)
{
    Pb__PutRootRequest *request = call->request;
    message_copy_fields(call->method->input, request, writing->root);
    request->key = field_borrow(writing->key);
    TRY(pack(writing, 0, false, call, FIELD_NEW(&call->arena, request, root)));
    return note_refusal(writing, call, job_call(writing->job, call));
}

static status in_call(const ProtobufCMessageDescriptor *type,
                      status (*step)(struct batch_write *, struct rpc *),
                      struct batch_write *writing)
{
    SCOPED_RPC call;
    rpc_begin(&call, &proxy_api, type);
    return step(writing, &call);
}

static status write_blocks(struct batch_write *writing)
{
    for (; writing->first < writing->batch->items.count; writing->first += writing->count) {
        TRY(hash_blocks(writing));
        TRY(in_call(&pb__find_missing_request__descriptor, find_missing, writing));
        TRY(in_call(&pb__put_blocks_request__descriptor, send_blocks, writing));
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
    TRY(hash_blocks(writing));
    return in_call(&pb__put_root_request__descriptor, send_root, writing);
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
                       Pb__PutRootRequest request)
{
    lease_enter(job->lease);
    status code = run(
        write_root, (struct batch_write){.job = job, .batch = batch, .key = key, .root = &request});
    lease_leave(job->lease);
    return code;
}

sherd_status sherd_root_write(sherd_job *job, const void *key, size_t key_size, sherd_batch *batch)
{
    return put_root(job, (struct slice){key, key_size}, batch, (Pb__PutRootRequest){0});
}

sherd_status sherd_root_write_with_header(sherd_job *job, const void *key, size_t key_size,
                                          sherd_batch *batch, size_t header_size)
{
    return put_root(
        job, (struct slice){key, key_size}, batch,
        (Pb__PutRootRequest){.header_bytes = (uint32_t)MIN(header_size, BLOCK_MAX_BYTES)});
}

sherd_status sherd_root_write_copy(sherd_job *job, const void *key, size_t key_size,
                                   sherd_batch *batch, const void *receipt, size_t receipt_size)
{
    return put_root(
        job, (struct slice){key, key_size}, batch,
        (Pb__PutRootRequest){.is_copy = true, .receipt = {receipt_size, (uint8_t *)receipt}});
}
