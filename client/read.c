/* Reading: no byte leaves here until its block has been checked against its address. */
#include "client/private.h"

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
    struct received_block *arrivals; /* one for each item */
    struct ARRAY_OF(size_t) asked;
    struct buffer pointers;
};

static status take_block(struct batch_read *reading, struct cursor *rows, size_t payload_start,
                         struct received_block *arrival)
{
    sherd_batch *batch = reading->batch;
    size_t payload_bytes = batch->payloads.size - payload_start;
    arrival->encoding = cursor_u8(rows);
    uint64_t at = cursor_varint(rows), size = cursor_varint(rows);
    struct slice pointers = cursor_sized(rows), tickets = cursor_sized(rows);
    rows->failed |= at > payload_bytes || size > payload_bytes - at;
    TRY(rows_status(rows));
    if (pointers_check(pointers) != OK) {
        arrival->result = ERR_CORRUPT;
        return OK;
    }
    arrival->payload_at = payload_start + at;
    arrival->payload_size = size;
    arrival->pointers_at = reading->pointers.size;
    arrival->pointers_size = pointers.size;
    buffer_put(&reading->pointers, pointers.data, pointers.size);
    arrival->children_at = batch->children.count;
    TRY(addresses_outside(pointers, tickets, &batch->children));
    arrival->child_count = batch->children.count - arrival->children_at;
    return buffer_status(&reading->pointers);
}

static status fetch(struct batch_read *reading, struct proxy_call *call)
{
    size_t payload_start = reading->batch->payloads.size;
    call->payload = &reading->batch->payloads;
    TRY(call_make(call, reading->store->link));
    if (call->reply->met_damage && !atomic_exchange(&reading->store->has_warned_of_damage, true))
        env_log(&reading->store->env, LOG_WARNING,
                "the store is degraded: reading around damaged fragments; run 'sherd scrub'");
    struct cursor rows = call_rows(call);
    do {
        uint32_t index = cursor_bounded(&rows, (uint32_t)reading->asked.count - 1);
        status result = cursor_bounded(&rows, ERR_CORRUPT);
        TRY(rows_status(&rows));
        struct received_block *arrival = &reading->arrivals[reading->asked.items[index]];
        *arrival = (struct received_block){.has_come = true, .result = result};
        if (result == OK)
            TRY(take_block(reading, &rows, payload_start, arrival));
    } while (rows.left);
    return OK;
}

void address_put_with_ticket(const sherd_store *store, const sherd_address *address,
                             struct buffer *list)
{
    struct slice ticket = ticket_inside(store, address);
    address_put(list, address_inside(address));
    buffer_put_sized(list, ticket.data, ticket.size);
}

/* Asks for the first blocks that have yet to come. The proxy sends as many as fit in a reply. */
static status fetch_more(struct batch_read *reading, size_t first, struct proxy_call *call)
{
    const sherd_batch *batch = reading->batch;
    size_t limit = link_is_direct(reading->store->link) ? UINT32_MAX : READ_ADDRESSES;
    call_read_as(call, &batch->how);
    reading->asked.count = 0;
    for (size_t i = first; i < batch->items.count && reading->asked.count < limit; i++) {
        if (!reading->arrivals[i].has_come) {
            TRY(ARRAY_PUSH(&reading->asked, i));
            address_put_with_ticket(reading->store, &batch->addresses.items[i], &call->list);
        }
    }
    return fetch(reading, call);
}

static status fetch_blocks(struct batch_read *reading)
{
    for (size_t first = 0; first < reading->batch->items.count; first++) {
        while (!reading->arrivals[first].has_come) {
            struct proxy_call call;
            call_begin(&call, PB__PROXY_CALL__PROXY_READ);
            TRY(call_end(&call, fetch_more(reading, first, &call)));
        }
    }
    return OK;
}

static status fetch_root(struct batch_read *reading)
{
    struct proxy_call call;
    TRY(ARRAY_PUSH(&reading->asked, 0));
    call_begin(&call, PB__PROXY_CALL__PROXY_READ_ROOT);
    call.request.key = field_borrow(reading->key);
    status code = fetch(reading, &call);
    if (code == OK) {
        struct cursor in = cursor_over(slice_of_field(call.reply->address));
        struct address address;
        address_take(&in, &address);
        reading->batch->addresses.items[0] = address_outside(&address, &(struct cursor){0});
        buffer_put(&reading->batch->receipt, call.reply->detail.data, call.reply->detail.len);
        code = in.failed ? rows_status(&in) : buffer_status(&reading->batch->receipt);
    }
    return call_end(&call, code);
}

static struct packed packed_of(const struct batch_read *reading,
                               const struct received_block *arrival)
{
    return (struct packed){
        arrival->encoding,
        {reading->batch->payloads.data + arrival->payload_at, arrival->payload_size}};
}

static bool is_bare_delta(const struct batch_read *reading, const struct received_block *arrival)
{
    return reading->batch->how.wants_deltas && arrival->encoding == ENCODING_DELTA &&
           arrival->child_count == 1;
}

/* Sizes the batch's buffer once, so that what points into it stays put. */
static status make_room(struct batch_read *reading)
{
    size_t plain_bytes = 0;
    for (size_t i = 0; i < reading->batch->items.count; i++) {
        struct received_block *arrival = &reading->arrivals[i];
        struct packed packed = packed_of(reading, arrival);
        size_t room = 0;
        if (arrival->result == OK && !is_bare_delta(reading, arrival))
            arrival->result = packed_space(&packed, &room);
        if (arrival->result == ERR_NEWER)
            return ERR_NEWER;
        plain_bytes += room;
    }
    return buffer_reserve(&reading->batch->plain, plain_bytes) ? OK : error_memory();
}

static status open_item(struct batch_read *reading, struct codec *codec, size_t index)
{
    sherd_batch *batch = reading->batch;
    const struct received_block *arrival = &reading->arrivals[index];
    struct packed packed = packed_of(reading, arrival);
    struct block block = {
        .pointers = {reading->pointers.data + arrival->pointers_at, arrival->pointers_size},
        .key = reading->key};
    size_t room;
    TRY(arrival->result);
    if (is_bare_delta(reading, arrival)) {
        batch->items.items[index] =
            (struct batch_item){.has_base = true,
                                .base = batch->children.items[arrival->children_at],
                                .packed = packed};
        return OK;
    }
    TRY(packed_space(&packed, &room));
    TRY(packer_unpack(codec->packer, &packed, batch->plain.data + batch->plain.size, &block.data));
    TRY(hasher_verify(codec->hasher, &block, address_inside(&batch->addresses.items[index])));
    batch->plain.size += room;
    batch->items.items[index] =
        (struct batch_item){.data = block.data,
                            .pointers = batch->children.items + arrival->children_at,
                            .pointer_count = arrival->child_count,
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
                                 .arrivals =
                                     calloc(batch->items.count + 1, sizeof(struct received_block))};
    buffer_clear(&batch->payloads);
    buffer_clear(&batch->plain);
    buffer_clear(&batch->receipt);
    batch->children.count = 0;
    batch_free_lenders(batch);
    status code = reading.arrivals && buffer_reserve(&reading.pointers, 1) &&
                          buffer_reserve(&batch->payloads, 1)
                      ? ARRAY_RESERVE(&batch->children, 1)
                      : error_memory();
    if (code == OK)
        code = fetch_all(&reading);
    if (code == OK)
        code = open_items(&reading);
    free(reading.arrivals);
    free(reading.asked.items);
    buffer_free(&reading.pointers);
    return code;
}

sherd_status sherd_read(sherd_store *store, sherd_batch *batch)
{
    TRY(run(fetch_blocks, store, batch, (struct slice){0}));
    for (size_t i = 0; store->fallback && !batch->how.is_foreign && i < batch->items.count; i++)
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

static status check_some(sherd_store *store, sherd_batch *batch, size_t first,
                         struct proxy_call *call)
{
    size_t end = MIN(first + ASK_ADDRESSES, batch->items.count);
    for (size_t i = first; i < end; i++)
        address_put_with_ticket(store, &batch->addresses.items[i], &call->list);
    call_read_as(call, &batch->how);
    if (store->supposed_gone) {
        call->request.disks = store->supposed_gone->items;
        call->request.n_disks = store->supposed_gone->count;
    }
    TRY(call_make(call, store->link));
    struct cursor rows = call_rows(call);
    for (size_t i = first; i < end; i++)
        batch->items.items[i] = (struct batch_item){.result = cursor_bounded(&rows, ERR_CORRUPT)};
    return rows_status(&rows);
}

sherd_status sherd_check(sherd_store *store, sherd_batch *batch)
{
    for (size_t first = 0; first < batch->items.count; first += ASK_ADDRESSES) {
        struct proxy_call call;
        call_begin(&call, PB__PROXY_CALL__PROXY_CHECK);
        TRY(call_end(&call, check_some(store, batch, first, &call)));
    }
    return OK;
}

static status list_page(sherd_store *store, struct proxy_call *call, struct buffer *next,
                        sherd_key_fn visit, void *context)
{
    call->request.start = field_borrow(buffer_slice(next));
    TRY(call_make(call, store->link));
    for (struct cursor rows = call_rows(call); rows.left;) {
        struct slice key = cursor_sized(&rows);
        TRY(rows_status(&rows));
        TRY((status)visit(context, key.data, key.size));
    }
    buffer_clear(next);
    buffer_put(next, call->reply->next.data, call->reply->next.len);
    return buffer_status(next);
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
    struct buffer next = {0};
    buffer_put(&next, first, first_size);
    TRY(buffer_status(&next));
    status code;
    do {
        struct proxy_call call;
        call_begin(&call, PB__PROXY_CALL__PROXY_LIST_ROOTS);
        call.request.key = field_borrow((struct slice){prefix, prefix_size});
        code = call_end(&call, list_page(store, &call, &next, visit, context));
    } while (code == OK && next.size);
    buffer_free(&next);
    return code;
}
