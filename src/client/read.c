/* Reading: no byte leaves here until its block has been checked against its address. */
#include "client/private.h"

#include <stdlib.h>

enum {
    ROOTS_PER_PAGE = 1024
};

/* Sizes the batch's buffers once, so that what points into them stays put. */
static status make_room(sherd_batch *batch)
{
    size_t plain_bytes = 0, child_count = 0;
    for (size_t i = 0; i < batch->items.count; i++) {
        struct found_block *found = &batch->found.list.items[i];
        size_t room = 0;
        if (found->result == OK)
            found->result = packed_space(&found->packed, &room);
        if (found->result == ERR_NEWER)
            return ERR_NEWER;
        plain_bytes += room;
        child_count += found->pointers.size / ADDRESS_MIN_BYTES;
    }
    buffer_clear(&batch->plain);
    batch->children.count = 0;
    TRY(ARRAY_RESERVE(&batch->children, child_count + 1));
    return buffer_reserve(&batch->plain, plain_bytes) ? OK : error_memory();
}

static status open_item(struct workbench *bench, sherd_batch *batch, size_t index, struct slice key)
{
    const struct found_block *found = &batch->found.list.items[index];
    struct block block = {.pointers = found->pointers, .key = key};
    size_t room;
    TRY(found->result);
    TRY(packed_space(&found->packed, &room));
    TRY(packer_unpack(bench->packer, &found->packed, batch->plain.data + batch->plain.size,
                      &block.data));
    TRY(hasher_verify(bench->hasher, &block, &batch->addresses.items[index]));
    if (pointers_check(block.pointers) != OK)
        return ERR_CORRUPT;
    batch->plain.size += room;

    struct item *item = &batch->items.items[index];
    item->data = block.data;
    item->pointers = address_outside(batch->children.items + batch->children.count);
    for (struct cursor in = cursor_over(block.pointers); in.left; item->pointer_count++)
        address_take(&in, &batch->children.items[batch->children.count++]);
    return OK;
}

static status open_items(sherd_store *store, sherd_batch *batch, struct slice key)
{
    struct workbench *bench;
    TRY(make_room(batch));
    TRY(workbench_take(store, &bench));
    status code = OK;
    for (size_t i = 0; code == OK && i < batch->items.count; i++) {
        batch->items.items[i] = (struct item){.result = OK};
        status result = open_item(bench, batch, i, key);
        batch->items.items[i].result = result;
        if (result != ERR_MISSING && result != ERR_CORRUPT)
            code = result;
    }
    workbench_give(store, bench);
    return code;
}

sherd_status sherd_read(sherd_store *store, sherd_batch *batch)
{
    TRY(proxy_read(store->proxy, batch->addresses.items, batch->addresses.count, &batch->found));
    return open_items(store, batch, (struct slice){0});
}

sherd_status sherd_check(sherd_store *store, sherd_batch *batch)
{
    status *results = calloc(batch->items.count + 1, sizeof *results);
    if (!results)
        return error_memory();
    status code = proxy_check(store->proxy, batch->addresses.items, batch->items.count, results);
    for (size_t i = 0; code == OK && i < batch->items.count; i++)
        batch->items.items[i] = (struct item){.result = results[i]};
    free(results);
    return code;
}

sherd_status sherd_root_read(sherd_store *store, const void *key, size_t key_size,
                             sherd_batch *batch)
{
    struct address address;
    struct slice name = {key, key_size};
    sherd_batch_clear(batch);
    TRY(root_key_check(name));
    TRY(proxy_read_root(store->proxy, name, &address, &batch->found));
    TRY(ARRAY_PUSH(&batch->addresses, address));
    TRY(ARRAY_PUSH(&batch->items, ((struct item){.result = OK})));
    TRY(open_items(store, batch, name));
    if (batch->items.items[0].result != OK)
        return error_new(ERR_CORRUPT, "the root cannot be rebuilt from the disks that are left");
    return OK;
}

sherd_status sherd_root_list(sherd_store *store, const void *prefix, size_t prefix_size,
                             sherd_key_fn visit, void *context)
{
    struct root_query query = {.prefix = {prefix, prefix_size}, .limit = ROOTS_PER_PAGE};
    struct root_list page = {0};
    struct buffer last = {0};
    sherd_status code;
    do {
        /* A page starts at the key that the one before ended with. */
        query.start = buffer_slice(&last);
        code = proxy_find_roots(store->proxy, &query, &page);
        for (size_t i = 0; code == OK && i < page.list.count; i++) {
            struct slice key = root_list_key(&page, i);
            if (slice_compare(key, buffer_slice(&last)) <= 0)
                continue;
            buffer_clear(&last);
            buffer_put(&last, key.data, key.size);
            code = last.failed ? error_memory() : visit(context, key.data, key.size);
        }
    } while (code == OK && page.list.count == ROOTS_PER_PAGE);
    root_list_free(&page);
    buffer_free(&last);
    return code;
}
