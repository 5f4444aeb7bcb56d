/* The calls that read, delete and copy many roots in one round trip. */
#include "client/include/sherd_roots.h"

#include "client/lease.h"
#include "client/write.h"

#include <stdlib.h>

static struct slice slice_of_key(sherd_key key)
{
    return (struct slice){key.bytes, key.size};
}

/* ---- Reading ---- */

struct roots_read {
    sherd_store *store;
    const sherd_key *keys;
    size_t next, count;
    unsigned parts;
    sherd_root_fn visit;
    void *context;
    struct public_addresses pointers;
};

/* Invariant 6. A header cannot be checked here, so the proxy has done that. */
static status verify_root(sherd_store *store, struct slice key, const Pb__ReadRootsReply__Row *row)
{
    struct block block = {slice_of_field(row->data), slice_of_field(row->pointers), key};
    struct address address;
    struct codec *codec;
    if (address_from_field(row->address, &address) != OK || pointers_check(block.pointers) != OK)
        return ERR_CORRUPT;
    TRY(codec_take(&store->codecs, &codec));
    status code = hasher_verify(codec->hasher, &block, &address);
    codec_give(&store->codecs, codec);
    return code;
}

static status visit_row(struct roots_read *reading, const Pb__ReadRootsReply__Row *row)
{
    sherd_root root = {row->result, .retained_until = row->until_seconds, .check = row->check};
    bool has_data = root.status == OK && reading->parts & SHERD_ROOT_DATA;
    reading->pointers.count = 0;
    if (has_data && !row->is_header_only) {
        root.status = verify_root(reading->store, slice_of_key(reading->keys[reading->next]), row);
        if (root.status != OK && root.status != ERR_CORRUPT)
            return root.status;
        if (root.status == OK)
            TRY(addresses_to_public(slice_of_field(row->pointers), slice_of_field(row->tickets),
                                    &reading->pointers));
    }
    if (has_data && root.status == OK) {
        root.is_header_only = row->is_header_only;
        root.data = row->data.data;
        root.size = row->data.len;
        root.pointers = reading->pointers.items;
        root.pointer_count = reading->pointers.count;
        root.receipt = row->receipt.data;
        root.receipt_size = row->receipt.len;
    }
    return reading->visit(reading->context, reading->next++, &root);
}

static status read_some(struct roots_read *reading)
{
    SCOPED_RPC call;
    Pb__ReadRootsRequest *request =
        rpc_begin(&call, &proxy_api, &pb__read_roots_request__descriptor);
    request->wants_data = reading->parts & SHERD_ROOT_DATA;
    request->wants_lock = reading->parts & SHERD_ROOT_LOCK;
    request->wants_check = reading->parts & SHERD_ROOT_CHECK;
    size_t count = MIN(reading->count - reading->next, READ_ROOTS);
    for (size_t i = 0; i < count; i++)
        VALUE_ADD(&call.arena, request, keys,
                  field_borrow(slice_of_key(reading->keys[reading->next + i])));
    TRY(link_call(reading->store->link, &call));
    const Pb__ReadRootsReply *reply = call.reply;
    if (reply->n_roots == 0 || reply->n_roots > count)
        return rpc_bad_reply(&call);
    for (size_t i = 0; i < reply->n_roots; i++)
        TRY(visit_row(reading, reply->roots[i]));
    return OK;
}

sherd_status sherd_roots_read(sherd_store *store, const sherd_key *keys, size_t count,
                              unsigned parts, sherd_root_fn visit, void *context)
{
    struct roots_read reading = {store, keys, 0, count, parts, visit, .context = context};
    status code = OK;
    for (size_t i = 0; i < count; i++)
        TRY(root_key_check(slice_of_key(keys[i])));
    while (code == OK && reading.next < count)
        code = read_some(&reading);
    free(reading.pointers.items);
    return code;
}

/* Replaces `start` by that of the next page, if there is one. */
static status list_addresses_from(sherd_store *store, struct buffer *start,
                                  root_address_visit visit, void *context)
{
    SCOPED_RPC call;
    Pb__ListRootAddressesRequest *request =
        rpc_begin(&call, &proxy_api, &pb__list_root_addresses_request__descriptor);
    request->start = field_borrow(buffer_slice(start));
    TRY(link_call(store->link, &call));
    const Pb__ListRootAddressesReply *reply = call.reply;
    if (reply->n_addresses != reply->n_keys)
        return rpc_bad_reply(&call);
    for (size_t i = 0; i < reply->n_keys; i++) {
        struct address address;
        if (address_from_field(reply->addresses[i], &address) != OK)
            return rpc_bad_reply(&call);
        TRY(visit(context, slice_of_field(reply->keys[i]), &address));
    }
    return buffer_set(start, slice_of_field(reply->next));
}

status transfer_list_addresses(sherd_store *store, root_address_visit visit, void *context)
{
    SCOPED_BUFFER start = {0};
    do
        TRY(list_addresses_from(store, &start, visit, context));
    while (start.size);
    return OK;
}

/* ---- Deleting ---- */

static status delete_some(sherd_store *store, const sherd_key *keys, size_t count,
                          sherd_status *results)
{
    SCOPED_RPC call;
    Pb__DeleteRootsRequest *request =
        rpc_begin(&call, &proxy_api, &pb__delete_roots_request__descriptor);
    for (size_t i = 0; i < count; i++)
        VALUE_ADD(&call.arena, request, keys, field_borrow(slice_of_key(keys[i])));
    status code = link_call(store->link, &call);
    const Pb__DeleteRootsReply *reply = call.reply;
    if (code == OK && reply->n_roots != count)
        code = rpc_bad_reply(&call);
    for (size_t i = 0; i < count; i++)
        results[i] = code == OK ? reply->roots[i]->result : code;
    for (size_t i = 0; code == OK && i < count; i++)
        if (results[i] != OK)
            code = error_new(results[i], "%.*s", (int)reply->roots[i]->reason.len,
                             (const char *)reply->roots[i]->reason.data);
    return code;
}

sherd_status sherd_roots_delete(sherd_store *store, const sherd_key *keys, size_t count,
                                sherd_status *results)
{
    for (size_t i = 0; i < count; i++)
        results[i] = SHERD_CANCELLED;
    for (size_t i = 0; i < count; i++)
        TRY(root_key_check(slice_of_key(keys[i])));
    for (size_t first = 0; first < count; first += CHANGE_ROOTS)
        TRY(delete_some(store, keys + first, MIN(count - first, CHANGE_ROOTS), results + first));
    return OK;
}

/* ---- Copying ---- */

static status set_address(sherd_store *store, const struct root_copy *copy, Pb__NewBlock *row,
                          struct arena *arena)
{
    struct block block = {copy->data, slice_of_field(row->pointers), copy->key};
    struct address address;
    struct codec *codec;
    TRY(arena_status(arena));
    TRY(codec_take(&store->codecs, &codec));
    status code = hasher_address(codec->hasher, &block, &address);
    codec_give(&store->codecs, codec);
    if (code == OK)
        row->address = arena_bytes(arena, address_slice(&address));
    return code;
}

static struct batch_item item_of(const struct root_copy *copy)
{
    return (struct batch_item){.pointers = copy->pointers, .pointer_count = copy->pointer_count};
}

static status add_copy(sherd_store *store, struct rpc *call, const struct root_copy *copy)
{
    static const sherd_address unknown;
    Pb__CopyRootsRequest *request = call->request;
    Pb__CopyRootsRequest__Row *row = ROW_ADD(&call->arena, request, roots);
    Pb__PutRootRequest *put = FIELD_NEW(&call->arena, row, put);
    Pb__NewBlock *block = FIELD_NEW(&call->arena, put, root);
    struct batch_item item = item_of(copy);
    TRY(arena_status(&call->arena));
    row->until_seconds = copy->retained_until;
    put->key = field_borrow(copy->key);
    put->is_copy = true;
    put->receipt = field_borrow(copy->receipt);
    block->redundancy =
        copy->redundancy ? copy->redundancy : sherd_store_metadata_redundancy(store, 0);
    put_add_block(store, call, block, &unknown, &item, (struct packed){ENCODING_PLAIN, copy->data},
                  false);
    return set_address(store, copy, block, &call->arena);
}

static status copy_some(sherd_job *job, const struct root_copy *copies, size_t count,
                        size_t *written)
{
    SCOPED_RPC call;
    const Pb__CopyRootsRequest *request =
        rpc_begin(&call, &proxy_api, &pb__copy_roots_request__descriptor);
    copies += *written;
    count = MIN(count - *written, CHANGE_ROOTS);
    for (size_t i = 0, bytes = 0; i < count && bytes < PUT_BYTES; i++) {
        TRY(add_copy(job->store, &call, &copies[i]));
        bytes += copies[i].data.size + copies[i].pointer_count * sizeof(sherd_address);
    }
    TRY(job_explain(job, job_call(job, &call)));
    const Pb__CopyRootsReply *reply = call.reply;
    if (reply->written == 0 || reply->written > request->n_roots)
        return rpc_bad_reply(&call);
    *written += reply->written;
    for (size_t i = 0; i < reply->written; i++) {
        struct batch_item item = item_of(&copies[i]);
        TRY(lease_note(job->lease, &(sherd_batch){.items = {&item, 1, 1}}, true));
    }
    return OK;
}

status transfer_put_roots(sherd_job *job, const struct root_copy *copies, size_t count,
                          size_t *written)
{
    status code = OK;
    for (*written = 0; code == OK && *written < count;) {
        lease_enter(job->lease);
        code = copy_some(job, copies, count, written);
        lease_leave(job->lease);
    }
    return code;
}
