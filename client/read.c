/* The public calls that read blocks and roots, check for them, and list roots. No byte leaves here
 * until its block has been checked against its address (invariant 6). */
#include "client/batch.h"

#include <stdlib.h>

/* A block as it came. It holds offsets, since the buffers grow while more come. */
struct received_block {
    bool has_come;
    status result;
    uint8_t encoding;
    size_t payload_at, payload_size;
    size_t pointers_at, pointers_size;
    size_t children_at, child_count;
};

struct batch_read {
    sherd_store *store;
    sherd_batch *batch;
    struct slice key;
    struct received_block *received; /* one for each item */
    struct ARRAY_OF(size_t) asked;
    struct buffer pointers;
};

static status take_block(struct batch_read *reading, const Pb__FoundBlock *row,
                         size_t payload_start, struct received_block *received)
{
    sherd_batch *batch = reading->batch;
    struct slice pointers = slice_of_field(row->pointers);
    if (pointers_check(pointers) != OK) {
        received->result = ERR_CORRUPT;
        return OK;
    }
    received->encoding = (uint8_t)row->encoding;
    received->payload_at = payload_start + row->offset;
    received->payload_size = row->size;
    received->pointers_at = reading->pointers.size;
    received->pointers_size = pointers.size;
    buffer_put(&reading->pointers, pointers.data, pointers.size);
    received->children_at = batch->children.count;
    TRY(addresses_to_public(pointers, slice_of_field(row->tickets), &batch->children));
    received->child_count = batch->children.count - received->children_at;
    return buffer_status(&reading->pointers);
}

/* The reply's payload lies in the batch's buffer from `payload_start` on. */
static status take_blocks(struct batch_read *reading, const struct rpc *call,
                          const Pb__ReadBlocksReply *reply, size_t payload_start)
{
    size_t payload_bytes = reading->batch->payloads.size - payload_start;
    /* Without any block, the same request would be sent for ever. */
    if (!reply || reply->n_blocks == 0)
        return rpc_bad_reply(call);
    if (reply->met_damage && !atomic_exchange(&reading->store->has_warned_of_damage, true))
        env_log(&reading->store->env, LOG_WARNING,
                "the store is degraded: reading around damaged fragments; run 'sherd scrub'");
    for (size_t i = 0; i < reply->n_blocks; i++) {
        const Pb__FoundBlock *row = reply->blocks[i];
        if (row->item >= reading->asked.count || row->result > ERR_CORRUPT ||
            row->encoding > UINT8_MAX || row->offset > payload_bytes ||
            row->size > payload_bytes - row->offset)
            return rpc_bad_reply(call);
        struct received_block *received = &reading->received[reading->asked.items[row->item]];
        *received = (struct received_block){.has_come = true, .result = row->result};
        if (row->result == OK)
            TRY(take_block(reading, row, payload_start, received));
    }
    return OK;
}

static void set_route(struct rpc *call, const struct cross_site_read *how)
{
    Pb__ProxyHeader *header = call->header;
    header->is_cross_site = how->is_cross_site;
    for (size_t at = 0; at < how->route.size; at += ID_BYTES)
        VALUE_ADD(&call->arena, header, route,
                  field_borrow((struct slice){how->route.data + at, ID_BYTES}));
}

/* Asks for the first blocks that have yet to come. The proxy sends as many as fit in a reply. */
static status fetch_more(struct batch_read *reading, size_t first, struct rpc *call)
{
    sherd_batch *batch = reading->batch;
    Pb__ReadBlocksRequest *request = call->request;
    size_t limit = link_is_direct(reading->store->link) ? DIRECT_READ_ADDRESSES : READ_ADDRESSES;
    size_t payload_start = batch->payloads.size;
    set_route(call, &batch->how);
    request->wants_deltas = batch->how.wants_deltas;
    reading->asked.count = 0;
    for (size_t i = first; i < batch->items.count && reading->asked.count < limit; i++) {
        if (!reading->received[i].has_come) {
            TRY(ARRAY_PUSH(&reading->asked, i));
            block_ref_fill(reading->store, &batch->addresses.items[i],
                           ROW_ADD(&call->arena, request, blocks));
        }
    }
    call->payload = &batch->payloads;
    TRY(link_call(reading->store->link, call));
    return take_blocks(reading, call, call->reply, payload_start);
}

static status fetch_blocks(struct batch_read *reading)
{
    for (size_t first = 0; first < reading->batch->items.count; first++) {
        while (!reading->received[first].has_come) {
            struct rpc call;
            rpc_begin(&call, &proxy_api, &pb__read_blocks_request__descriptor);
            TRY(rpc_end(&call, fetch_more(reading, first, &call)));
        }
    }
    return OK;
}

static status take_root(struct batch_read *reading, const struct rpc *call)
{
    sherd_batch *batch = reading->batch;
    const Pb__ReadRootReply *reply = call->reply;
    struct address address;
    TRY(take_blocks(reading, call, reply->found, 0));
    if (address_from_field(reply->address, &address) != OK)
        return rpc_bad_reply(call);
    batch->addresses.items[0] = address_to_public(&address, (struct slice){0});
    buffer_put(&batch->receipt, reply->receipt.data, reply->receipt.len);
    return buffer_status(&batch->receipt);
}

static status fetch_root(struct batch_read *reading)
{
    struct rpc call;
    TRY(ARRAY_PUSH(&reading->asked, 0));
    Pb__ReadRootRequest *request = rpc_begin(&call, &proxy_api, &pb__read_root_request__descriptor);
    request->key = field_borrow(reading->key);
    call.payload = &reading->batch->payloads;
    status code = link_call(reading->store->link, &call);
    return rpc_end(&call, code == OK ? take_root(reading, &call) : code);
}

static struct packed packed_of(const struct batch_read *reading,
                               const struct received_block *received)
{
    return (struct packed){
        received->encoding,
        {reading->batch->payloads.data + received->payload_at, received->payload_size}};
}

static bool is_bare_delta(const struct batch_read *reading, const struct received_block *received)
{
    return reading->batch->how.wants_deltas && received->encoding == ENCODING_DELTA &&
           received->child_count == 1;
}

/* Sizes the batch's buffer once, so that what points into it stays put. */
static status make_room(struct batch_read *reading)
{
    size_t plain_bytes = 0;
    for (size_t i = 0; i < reading->batch->items.count; i++) {
        struct received_block *received = &reading->received[i];
        struct packed packed = packed_of(reading, received);
        size_t room = 0;
        if (received->result == OK && !is_bare_delta(reading, received))
            received->result = packed_space(&packed, &room);
        if (received->result == ERR_NEWER)
            return ERR_NEWER;
        plain_bytes += room;
    }
    return buffer_reserve(&reading->batch->plain, plain_bytes) ? OK : error_memory();
}

static status open_item(struct batch_read *reading, struct codec *codec, size_t index)
{
    sherd_batch *batch = reading->batch;
    const struct received_block *received = &reading->received[index];
    struct packed packed = packed_of(reading, received);
    struct block block = {
        .pointers = {reading->pointers.data + received->pointers_at, received->pointers_size},
        .key = reading->key};
    size_t room;
    TRY(received->result);
    if (is_bare_delta(reading, received)) {
        batch->items.items[index] =
            (struct batch_item){.has_base = true,
                                .base = batch->children.items[received->children_at],
                                .packed = packed};
        return OK;
    }
    TRY(packed_space(&packed, &room));
    TRY(packer_unpack(codec->packer, &packed, batch->plain.data + batch->plain.size, &block.data));
    TRY(hasher_verify(codec->hasher, &block, address_from_public(&batch->addresses.items[index])));
    batch->plain.size += room;
    batch->items.items[index] =
        (struct batch_item){.data = block.data,
                            .pointers = batch->children.items + received->children_at,
                            .pointer_count = received->child_count,
                            .packed = packed};
    return OK;
}

static status open_items(struct batch_read *reading)
{
    struct codec *codec;
    TRY(make_room(reading));
    TRY(codec_take(&reading->store->codecs, &codec));
    status code = OK;
    for (size_t i = 0; code == OK && i < reading->batch->items.count; i++) {
        status result = open_item(reading, codec, i);
        if (result != OK)
            reading->batch->items.items[i] = (struct batch_item){.result = result};
        if (result != ERR_MISSING && result != ERR_CORRUPT)
            code = result;
    }
    codec_give(&reading->store->codecs, codec);
    return code;
}

static status run(status (*fetch_all)(struct batch_read *), sherd_store *store, sherd_batch *batch,
                  struct slice key)
{
    struct batch_read reading = {store, batch, key,
                                 .received =
                                     calloc(batch->items.count + 1, sizeof(struct received_block))};
    buffer_clear(&batch->payloads);
    buffer_clear(&batch->plain);
    buffer_clear(&batch->receipt);
    batch->children.count = 0;
    batch_free_sources(batch);
    status code = reading.received && buffer_reserve(&reading.pointers, 1) &&
                          buffer_reserve(&batch->payloads, 1)
                      ? ARRAY_RESERVE(&batch->children, 1)
                      : error_memory();
    if (code == OK)
        code = fetch_all(&reading);
    if (code == OK)
        code = open_items(&reading);
    free(reading.received);
    free(reading.asked.items);
    buffer_free(&reading.pointers);
    return code;
}

sherd_status sherd_read(sherd_store *store, sherd_batch *batch)
{
    TRY(run(fetch_blocks, store, batch, (struct slice){0}));
    for (size_t i = 0; store->fallback && !batch->how.is_cross_site && i < batch->items.count; i++)
        if (batch->items.items[i].result != OK)
            return store->fallback->fetch(store->fallback, batch);
    return OK;
}

sherd_status sherd_root_read(sherd_store *store, const void *key, size_t key_size,
                             sherd_batch *batch)
{
    struct slice name = {key, key_size};
    sherd_batch_clear(batch);
    TRY(root_key_check(name));
    TRY(ARRAY_PUSH(&batch->addresses, (sherd_address){{0}}));
    TRY(ARRAY_PUSH(&batch->items, ((struct batch_item){.result = OK})));
    status code = run(fetch_root, store, batch, name);
    if (code != OK)
        sherd_batch_clear(batch);
    else if (batch->items.items[0].result != OK)
        code = error_new(ERR_CORRUPT, "the root cannot be rebuilt from the disks that are left");
    return code;
}

static status check_some(sherd_store *store, sherd_batch *batch, size_t first, struct rpc *call)
{
    Pb__CheckBlocksRequest *request = call->request;
    size_t count = MIN(ASK_ADDRESSES, batch->items.count - first);
    for (size_t i = 0; i < count; i++)
        block_ref_fill(store, &batch->addresses.items[first + i],
                       ROW_ADD(&call->arena, request, blocks));
    set_route(call, &batch->how);
    if (store->supposed_gone) {
        request->without_disks = store->supposed_gone->items;
        request->n_without_disks = store->supposed_gone->count;
    }
    TRY(link_call(store->link, call));
    const Pb__CheckBlocksReply *reply = call->reply;
    for (size_t i = 0; i < count; i++) {
        if (i == reply->n_results || reply->results[i] > ERR_CORRUPT)
            return rpc_bad_reply(call);
        batch->items.items[first + i] = (struct batch_item){.result = reply->results[i]};
    }
    return OK;
}

sherd_status sherd_check(sherd_store *store, sherd_batch *batch)
{
    for (size_t first = 0; first < batch->items.count; first += ASK_ADDRESSES) {
        struct rpc call;
        rpc_begin(&call, &proxy_api, &pb__check_blocks_request__descriptor);
        TRY(rpc_end(&call, check_some(store, batch, first, &call)));
    }
    return OK;
}

/* Visits one page of keys, and replaces `next` by the start of the next page, if there is one. */
static status list_page(sherd_store *store, struct slice prefix, struct slice start, unsigned limit,
                        sherd_key_fn visit, void *context, struct buffer *next)
{
    SCOPED_RPC call;
    Pb__ListRootsRequest *request =
        rpc_begin(&call, &proxy_api, &pb__list_roots_request__descriptor);
    request->prefix = field_borrow(prefix);
    request->start = field_borrow(start);
    request->limit = limit;
    status code = link_call(store->link, &call);
    const Pb__ListRootsReply *reply = call.reply;
    for (size_t i = 0; code == OK && i < reply->n_keys; i++)
        code = (status)visit(context, reply->keys[i].data, reply->keys[i].len);
    buffer_clear(next);
    buffer_put(next, reply->next.data, reply->next.len);
    return code == OK ? buffer_status(next) : code;
}

status transfer_list(sherd_store *store, struct slice prefix, struct slice first, unsigned limit,
                     sherd_key_fn visit, void *context)
{
    SCOPED_BUFFER next = {0};
    return list_page(store, prefix, first, limit, visit, context, &next);
}

sherd_status sherd_root_list(sherd_store *store, const void *prefix, size_t prefix_size,
                             sherd_key_fn visit, void *context)
{
    return sherd_root_list_from(store, prefix, prefix_size, NULL, 0, visit, context);
}

sherd_status sherd_root_list_from(sherd_store *store, const void *prefix, size_t prefix_size,
                                  const void *first, size_t first_size, sherd_key_fn visit,
                                  void *context)
{
    struct slice start = {first, first_size};
    SCOPED_BUFFER next = {0};
    status code;
    do {
        code =
            list_page(store, (struct slice){prefix, prefix_size}, start, 0, visit, context, &next);
        start = buffer_slice(&next);
    } while (code == OK && start.size);
    return code;
}
