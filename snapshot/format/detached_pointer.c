#include "snapshot/format/detached_pointer.h"

#include "base/hash.h"

#include <stdlib.h>

struct detached_pointer {
    UT_hash_handle hh;
    sherd_address address, anchor;
};

void anchors_close(struct anchors *anchors)
{
    HASH_FREE_ALL(anchors->table, free);
    *anchors = (struct anchors){0};
}

static struct detached_pointer *find_anchor(const struct anchors *anchors,
                                            const sherd_address *address)
{
    struct detached_pointer *found;
    HASH_FIND(hh, anchors->table, address, sizeof *address, found);
    return found;
}

static status note_anchor(struct anchors *anchors, const sherd_address *address,
                          const sherd_address *anchor)
{
    struct detached_pointer *row = find_anchor(anchors, address);
    if (row) {
        row->anchor = *anchor;
        return OK;
    }
    row = malloc(sizeof *row);
    if (!row)
        return error_memory();
    *row = (struct detached_pointer){.address = *address, .anchor = *anchor};
    HASH_ADD(hh, anchors->table, address, sizeof row->address, row);
    if (!HASH_ADDED(row)) {
        free(row);
        return error_memory();
    }
    anchors->count++;
    return OK;
}

/* ---- Reading ---- */

static status restore_pointer(struct fetcher *fetcher, struct cursor *in, sherd_address *pointer)
{
    sherd_address address = cursor_address(in);
    if (in->failed)
        return format_malformed(FORMAT_DETACHED);
    /* A key with a prefix may read only what pointers lead to. It gets the anchor, which is empty
     * and so passes for no leaf, page or index block. */
    if (sherd_store_key_prefix(fetcher->store)[0])
        return OK;
    if (fetcher->anchors)
        TRY(note_anchor(fetcher->anchors, &address, pointer));
    *pointer = address;
    return OK;
}

status detached_restore(struct fetcher *fetcher, struct block_copy *block)
{
    if (block->data.size == 0 || block->data.data[0] != FORMAT_DETACHED)
        return OK;
    struct cursor in = cursor_over(buffer_slice(&block->data));
    TRY(format_take_header(&in, FORMAT_DETACHED));
    uint32_t count = (uint32_t)block->pointers.count;
    for (uint32_t before = 0, place; (place = cursor_bounded(&in, count)) != 0; before = place) {
        if (place <= before)
            return format_malformed(FORMAT_DETACHED);
        TRY(restore_pointer(fetcher, &in, &block->pointers.items[place - 1]));
    }
    if (in.failed)
        return format_malformed(FORMAT_DETACHED);
    memmove(block->data.data, in.data, in.left);
    block->data.size = in.left;
    return OK;
}

/* ---- Writing ---- */

void parent_block_close(struct parent_block *block)
{
    free(block->addresses);
    buffer_free(&block->wrapped);
}

void detacher_add_tree(struct detacher *detacher, const struct content *top)
{
    ASSERT(detacher->tree_count < DETACHER_MAX_TREES);
    if (top->form != CONTENT_NONE)
        detacher->trees[detacher->tree_count++] = top->address;
}

static int compare_addresses(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(sherd_address));
}

status refusals_take(struct address_list *refusals, const sherd_batch *batch)
{
    size_t count;
    const sherd_address *missing = sherd_batch_missing(batch, &count);
    refusals->count = 0;
    for (size_t i = 0; i < count; i++)
        TRY(ARRAY_PUSH(refusals, missing[i]));
    array_sort(refusals->items, refusals->count, sizeof *missing, compare_addresses);
    return OK;
}

static bool is_refused(const struct address_list *refusals, const sherd_address *address)
{
    return refusals->count &&
           bsearch(address, refusals->items, refusals->count, sizeof *address, compare_addresses);
}

/* False if the store has refused none of them. */
static bool drop_refused_trees(struct detacher *detacher, const struct address_list *refusals)
{
    size_t before = detacher->tree_count;
    for (size_t i = before; i-- > 0;)
        if (is_refused(refusals, &detacher->trees[i]))
            detacher->trees[i] = detacher->trees[--detacher->tree_count];
    detacher->anchors->lacks_tree |= detacher->tree_count < before;
    return detacher->tree_count < before;
}

static status write_anchor(struct detacher *detacher, sherd_job *job, sherd_batch *batch,
                           struct address_list *refusals)
{
    for (;;) {
        sherd_batch_clear(batch);
        TRY(sherd_batch_add_block(batch, NULL, 0, detacher->trees, detacher->tree_count, 0));
        status code = sherd_write(job, batch);
        if (code != ERR_MISSING)
            return code;
        TRY(refusals_take(refusals, batch));
        if (!drop_refused_trees(detacher, refusals))
            return code;
    }
}

static status need_anchor(struct detacher *detacher, sherd_job *job)
{
    if (detacher->has_anchor)
        return OK;
    struct address_list refusals = {0};
    sherd_batch *batch = sherd_batch_new();
    status code = batch ? write_anchor(detacher, job, batch, &refusals) : error_memory();
    if (code == OK)
        detacher->anchor = *sherd_batch_address(batch, 0);
    detacher->has_anchor = code == OK;
    sherd_batch_free(batch);
    free(refusals.items);
    return code;
}

/* A pointer that is detached already was refused for its anchor, and gets a new one. */
static status detach(struct detacher *detacher, sherd_job *job, struct parent_block *block,
                     size_t place)
{
    if (!block->addresses && !(block->addresses = calloc(block->count, sizeof(sherd_address))))
        return error_memory();
    const struct detached_pointer *known = NULL;
    if (block->kinds[place] == POINTER_STORED) {
        block->kinds[place] = POINTER_DETACHED;
        block->addresses[place] = block->pointers[place];
        known = find_anchor(detacher->anchors, &block->addresses[place]);
    }
    if (known) {
        block->pointers[place] = known->anchor;
        return OK;
    }
    TRY(need_anchor(detacher, job));
    block->pointers[place] = detacher->anchor;
    return note_anchor(detacher->anchors, &block->addresses[place], &detacher->anchor);
}

static status wrap(struct parent_block *block)
{
    struct buffer *out = &block->wrapped;
    buffer_clear(out);
    format_put_header(out, FORMAT_DETACHED);
    for (size_t i = 0; i < block->count; i++) {
        if (block->kinds[i] != POINTER_DETACHED)
            continue;
        buffer_put_varint(out, i + 1);
        buffer_put_address(out, &block->addresses[i]);
    }
    buffer_put_varint(out, 0);
    buffer_put(out, block->data.data, block->data.size);
    return buffer_status(out);
}

status detach_refused(struct detacher *detacher, sherd_job *job,
                      const struct address_list *refusals, struct parent_block *block,
                      bool *has_changed)
{
    bool changes = false;
    for (size_t i = 0; i < block->count; i++) {
        const sherd_address before = block->pointers[i];
        if (block->kinds[i] == POINTER_NEW || !is_refused(refusals, &before))
            continue;
        TRY(detach(detacher, job, block, i));
        changes |= !same_address(&before, &block->pointers[i]);
    }
    *has_changed |= changes;
    return changes ? wrap(block) : OK;
}
