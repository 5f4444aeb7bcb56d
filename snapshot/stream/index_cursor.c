#include "snapshot/stream/index_cursor.h"

#include "snapshot/format/detached_pointer.h"
#include "snapshot/tar/tar.h"

#include <stdlib.h>

enum {
    MAX_HEIGHT = 32,
    AHEAD_BLOCKS = 8
};

struct index_child {
    struct stream_span span; /* its offset counts from the node's */
    struct slice key;
};

/* Stays loaded after the cursor has left it, so that a seek nearby reads nothing. */
struct index_node {
    bool loaded;
    sherd_address address;
    struct block_copy block;
    unsigned height;
    uint64_t offset, size;
    struct ARRAY_OF(struct index_child) children;
    struct ARRAY_OF(sherd_address) sides;
    size_t next;
    sherd_batch *ahead; /* reads the blocks that follow this one at its height */
};

void index_cursor_open(struct index_cursor *cursor, struct fetcher *fetcher,
                       const struct content *content)
{
    cursor->fetcher = fetcher;
    cursor->content = *content;
    index_cursor_seek(cursor, 0);
}

static void node_close(struct index_node *node)
{
    sherd_batch_free(node->ahead);
    block_copy_free(&node->block);
    free(node->children.items);
    free(node->sides.items);
}

void index_cursor_close(struct index_cursor *cursor)
{
    for (size_t i = 0; i < cursor->nodes.count; i++) {
        node_close(cursor->nodes.items[i]);
        free(cursor->nodes.items[i]);
    }
    free(cursor->nodes.items);
    *cursor = (struct index_cursor){0};
}

void index_cursor_seek(struct index_cursor *cursor, uint64_t offset)
{
    cursor->started = false;
    cursor->depth = 0;
    cursor->wanted_offset = offset;
    cursor->wanted_key = (struct slice){0};
}

void index_cursor_seek_key(struct index_cursor *cursor, struct slice key)
{
    index_cursor_seek(cursor, 0);
    cursor->wanted_key = key;
}

static status take_pointer(const struct index_node *node, size_t *taken, sherd_address *out)
{
    if (*taken == node->block.pointers.count)
        return format_malformed(FORMAT_INDEX);
    *out = node->block.pointers.items[(*taken)++];
    return OK;
}

static status take_with_headers(struct index_node *node, struct cursor *in, size_t *taken,
                                struct stream_span *span)
{
    struct header_join *headers = &span->headers;
    uint64_t leaf_bytes = cursor_bounded(in, SHERD_MAX_BLOCK_BYTES);
    headers->header_bytes =
        cursor_bounded(in, MAX_HEADER_RUN_BYTES / TAR_BLOCK_BYTES) * TAR_BLOCK_BYTES;
    size_t side = cursor_bounded(in, (uint32_t)node->sides.count);
    headers->offset = cursor_bounded(in, SHERD_MAX_BLOCK_BYTES);
    if (in->failed || node->height || leaf_bytes == 0 || headers->header_bytes == 0)
        return format_malformed(FORMAT_INDEX);
    span->size = leaf_bytes + headers->header_bytes;
    TRY(take_pointer(node, taken, &span->address));
    if (side < node->sides.count) {
        headers->side = node->sides.items[side];
        return OK;
    }
    TRY(take_pointer(node, taken, &headers->side));
    return ARRAY_PUSH(&node->sides, headers->side);
}

static status take_whole(struct index_node *node, struct cursor *in, uint64_t code, size_t *taken,
                         struct index_child *child)
{
    *child =
        (struct index_child){.span = {.offset = node->size, .size = code >> 1, .hole = code & 1}};
    if (code == 0)
        return take_with_headers(node, in, taken, &child->span);
    child->key = cursor_sized(in);
    return child->span.hole ? OK : take_pointer(node, taken, &child->span.address);
}

static status take_child(struct index_node *node, struct cursor *in, size_t *taken,
                         struct index_child *child)
{
    uint64_t code = cursor_varint(in);
    if (code != INDEX_PART_CODE)
        return take_whole(node, in, code, taken, child);
    uint64_t front_skip_bytes = cursor_varint(in), back_skip_bytes = cursor_varint(in);
    TRY(take_whole(node, in, cursor_varint(in), taken, child));
    struct stream_span *span = &child->span;
    if (node->height || span->hole || child->key.size || front_skip_bytes >= span->size ||
        back_skip_bytes >= span->size - front_skip_bytes)
        return format_malformed(FORMAT_INDEX);
    span->is_part = true;
    span->front_skip_bytes = front_skip_bytes;
    span->back_skip_bytes = back_skip_bytes;
    span->size -= front_skip_bytes + back_skip_bytes;
    return OK;
}

static status node_decode(struct index_node *node, struct fetcher *fetcher)
{
    TRY(detached_restore(fetcher, &node->block));
    struct cursor in = cursor_over(buffer_slice(&node->block.data));
    TRY(format_take_header(&in, FORMAT_INDEX));
    node->height = cursor_u8(&in);
    node->size = 0;
    node->children.count = node->sides.count = 0;
    size_t taken = 0;
    while (in.left) {
        struct index_child child;
        TRY(take_child(node, &in, &taken, &child));
        if (in.failed || child.span.size == 0 || child.span.size > INT64_MAX - node->size ||
            node->children.count == SHERD_MAX_POINTERS)
            return format_malformed(FORMAT_INDEX);
        node->size += child.span.size;
        TRY(ARRAY_PUSH(&node->children, child));
    }
    if (node->height > MAX_HEIGHT || taken != node->block.pointers.count)
        return format_malformed(FORMAT_INDEX);
    return OK;
}

static status node_fetch(struct index_node *node, struct fetcher *fetcher,
                         const sherd_address *address)
{
    size_t item;
    if (!batch_find(node->ahead, address, &item))
        return fetcher_read(fetcher, address, &node->block);
    status code = sherd_batch_wait(node->ahead);
    if (code == OK && block_copy_take(&node->block, node->ahead, item) == OK)
        return OK;
    /* That answer may be old, so the store is asked again: now, or at the next try. */
    sherd_batch_clear(node->ahead);
    return code == OK ? fetcher_read(fetcher, address, &node->block) : code;
}

static status node_load(struct index_node *node, struct fetcher *fetcher,
                        const sherd_address *address)
{
    if (node->loaded && same_address(&node->address, address))
        return OK;
    node->loaded = false;
    TRY(node_fetch(node, fetcher, address));
    TRY(node_decode(node, fetcher));
    node->loaded = true;
    node->address = *address;
    return OK;
}

status index_block_visit(struct fetcher *fetcher, const sherd_address *address, span_visit visit,
                         void *context)
{
    struct index_node node = {0};
    status code = node_load(&node, fetcher, address);
    for (size_t i = 0; code == OK && i < node.children.count; i++) {
        struct index_child *child = &node.children.items[i];
        child->span.height = node.height;
        code = visit(context, &child->span, child->key);
    }
    node_close(&node);
    return code;
}

/* Starts to read the parent's next children, unless the first of them is on its way. */
static status read_ahead(struct index_node *node, const struct index_node *parent,
                         sherd_store *store)
{
    size_t first = parent->next, end = MIN(first + AHEAD_BLOCKS, parent->children.count);
    while (first < end && parent->children.items[first].span.hole)
        first++;
    if (first == end ||
        batch_find(node->ahead, &parent->children.items[first].span.address, &(size_t){0}))
        return OK;
    TRY(batch_renew(&node->ahead));
    status code = OK;
    for (size_t i = first; code == OK && i < end; i++)
        if (!parent->children.items[i].span.hole)
            code = sherd_batch_add_address(node->ahead, &parent->children.items[i].span.address);
    sherd_read_start(store, node->ahead);
    return code;
}

/* Makes sure that there is a node at the cursor's depth. */
static status need_node(struct index_cursor *cursor)
{
    return cursor->depth < cursor->nodes.count ? OK : ARRAY_PUSH_NEW(&cursor->nodes);
}

void index_cursor_offer(struct index_cursor *cursor, const sherd_batch *batch, size_t index)
{
    ASSERT(!cursor->started);
    if (need_node(cursor) != OK)
        return;
    struct index_node *node = cursor->nodes.items[0];
    node->address = *sherd_batch_address(batch, index);
    node->loaded = block_copy_take(&node->block, batch, index) == OK &&
                   node_decode(node, cursor->fetcher) == OK;
}

/* Whether the place sought is in this child or after it. */
static bool is_reached(const struct index_cursor *cursor, const struct index_node *node, size_t i)
{
    const struct index_child *child = &node->children.items[i];
    if (cursor->wanted_key.size)
        return slice_compare(child->key, cursor->wanted_key) <= 0;
    return node->offset + child->span.offset <= cursor->wanted_offset;
}

static status descend(struct index_cursor *cursor, const struct stream_span *span)
{
    TRY(need_node(cursor));
    struct index_node *node = cursor->nodes.items[cursor->depth];
    TRY(node_load(node, cursor->fetcher, &span->address));
    if (node->size != span->size ||
        (cursor->depth && node->height + 1 != cursor->nodes.items[cursor->depth - 1]->height))
        return format_malformed(FORMAT_INDEX);
    if (cursor->reads_ahead && cursor->depth)
        TRY(read_ahead(node, cursor->nodes.items[cursor->depth - 1], cursor->fetcher->store));
    node->offset = span->offset;
    node->next = 0;
    while (node->next + 1 < node->children.count && is_reached(cursor, node, node->next + 1))
        node->next++;
    cursor->depth++;
    return OK;
}

static status advance(struct index_cursor *cursor, unsigned max_height, uint64_t limit,
                      struct stream_span *span)
{
    const struct content *content = &cursor->content;
    if (!cursor->started && cursor->wanted_offset < content->size) {
        cursor->started = true;
        *span = (struct stream_span){.size = content->size,
                                     .hole = content->form == CONTENT_NONE,
                                     .address = content->address};
        if (content->form != CONTENT_INDEX)
            return OK;
        TRY(descend(cursor, span));
    }
    while (cursor->depth) {
        struct index_node *node = cursor->nodes.items[cursor->depth - 1];
        if (node->next == node->children.count) {
            cursor->depth--;
            continue;
        }
        *span = node->children.items[node->next++].span;
        span->offset += node->offset;
        if (node->height == 0 || span->hole)
            return OK;
        if (node->height <= max_height && span->offset >= cursor->wanted_offset &&
            span->offset + span->size < limit) {
            span->height = node->height;
            return OK;
        }
        TRY(descend(cursor, span));
    }
    *span = (struct stream_span){.offset = content->size};
    return OK;
}

status index_cursor_next_whole(struct index_cursor *cursor, unsigned max_height, uint64_t limit,
                               struct stream_span *span)
{
    status code = advance(cursor, max_height, limit, span);
    cursor->wanted_key = (struct slice){0};
    return code;
}

status index_cursor_next(struct index_cursor *cursor, struct stream_span *span)
{
    return index_cursor_next_whole(cursor, 0, 0, span);
}
