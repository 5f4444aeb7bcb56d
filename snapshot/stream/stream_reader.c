#include "snapshot/stream/stream_reader.h"

#include "snapshot/stream/index_cursor.h"

#include <stdlib.h>

enum {
    WINDOW_BYTES = 2 << 20,
    WINDOW_SPANS = 256,
    /* After a seek, the reader may want no more than this. */
    FIRST_WINDOW_BYTES = 128 << 10
};

struct planned {
    struct stream_span span;
    bool lost;
    bool is_shared;         /* its leaf is in the shared batch, and not in the window's */
    size_t item, side_item; /* in the batch, if the span has such blocks */
};

/* The spans that one batch reads. */
struct window {
    sherd_batch *batch;
    struct ARRAY_OF(struct planned) spans;
    size_t next; /* the one that holds the position */
    size_t last_item, last_side_item;
    bool has_arrived;
};

struct stream_reader {
    struct fetcher fetcher;
    struct index_cursor cursor;
    const sherd_batch *shared; /* may be NULL */
    struct iovec parts[PIECE_PARTS];
    uint64_t position;
    bool planned_all, has_failed;
    size_t window_bytes, full_window_bytes;
    unsigned first, active, allowed, max_windows;
    struct window windows[];
};

status stream_reader_new(sherd_store *store, unsigned max_batches, struct stream_reader **out)
{
    ASSERT(max_batches > 0);
    unsigned extra = sherd_store_extra_batches(store);
    max_batches += extra / 6;
    struct stream_reader *reader = calloc(1, sizeof *reader + max_batches * sizeof(struct window));
    if (!reader)
        return error_memory();
    reader->fetcher.store = store;
    reader->max_windows = max_batches;
    /* In a cluster, each batch costs two calls to every server, however little it reads. */
    reader->full_window_bytes = extra ? 2 * WINDOW_BYTES : WINDOW_BYTES;
    stream_reader_open(reader, &(struct content){0});
    *out = reader;
    return OK;
}

void stream_reader_shrink(struct stream_reader *reader)
{
    stream_reader_open(reader, &(struct content){0});
    for (unsigned i = 0; i < reader->max_windows; i++) {
        sherd_batch_free(reader->windows[i].batch);
        free(reader->windows[i].spans.items);
        reader->windows[i] = (struct window){0};
    }
}

void stream_reader_free(struct stream_reader *reader)
{
    if (!reader)
        return;
    stream_reader_shrink(reader);
    index_cursor_close(&reader->cursor);
    fetcher_close(&reader->fetcher);
    free(reader);
}

static void start_at(struct stream_reader *reader, uint64_t offset)
{
    index_cursor_seek(&reader->cursor, offset);
    reader->position = offset;
    reader->planned_all = reader->has_failed = false;
    reader->first = reader->active = 0;
    reader->allowed = 1;
    reader->window_bytes = FIRST_WINDOW_BYTES;
}

void stream_reader_seek(struct stream_reader *reader, uint64_t offset)
{
    struct window *window = &reader->windows[reader->first];
    if (reader->active && !reader->has_failed) {
        if (offset == reader->position)
            return;
        for (size_t i = 0; i < window->spans.count; i++) {
            const struct stream_span *span = &window->spans.items[i].span;
            if (offset >= span->offset && offset - span->offset < span->size) {
                window->next = i;
                reader->position = offset;
                return;
            }
        }
    }
    start_at(reader, offset);
}

void stream_reader_open(struct stream_reader *reader, const struct content *content)
{
    index_cursor_open(&reader->cursor, &reader->fetcher, content);
    start_at(reader, 0);
    reader->window_bytes = reader->full_window_bytes;
}

void stream_reader_offer(struct stream_reader *reader, const sherd_batch *batch, size_t index)
{
    index_cursor_offer(&reader->cursor, batch, index);
}

void stream_reader_share(struct stream_reader *reader, const sherd_batch *leaves)
{
    reader->shared = leaves;
}

/* Sets `*item` to one that reads the block, unless it is one. */
static status want_block(sherd_batch *batch, const sherd_address *address, size_t *item)
{
    size_t count = sherd_batch_count(batch);
    if (*item < count && same_address(sherd_batch_address(batch, *item), address))
        return OK;
    *item = count;
    return sherd_batch_add_address(batch, address);
}

/* A run of equal leaves is read once, and so is the side leaf of a run of spans. */
static status window_want(struct window *window, struct planned *planned)
{
    const struct stream_span *span = &planned->span;
    TRY(want_block(window->batch, &span->address, &window->last_item));
    if (span->headers.header_bytes)
        TRY(want_block(window->batch, &span->headers.side, &window->last_side_item));
    planned->item = window->last_item;
    planned->side_item = window->last_side_item;
    return OK;
}

static status window_plan(struct stream_reader *reader, struct window *window)
{
    TRY(batch_renew(&window->batch));
    window->spans.count = window->next = 0;
    window->has_arrived = false;
    reader->cursor.reads_ahead = reader->window_bytes == reader->full_window_bytes;
    uint64_t bytes = 0;
    while (!reader->planned_all && bytes < reader->window_bytes &&
           window->spans.count < WINDOW_SPANS) {
        struct planned planned = {0};
        status code = index_cursor_next(&reader->cursor, &planned.span);
        if (code != OK && code != ERR_CORRUPT)
            return code;
        planned.lost = code == ERR_CORRUPT;
        if (planned.span.size && !planned.lost && !planned.span.hole) {
            planned.is_shared = !planned.span.headers.header_bytes &&
                                batch_find(reader->shared, &planned.span.address, &planned.item);
            if (!planned.is_shared)
                TRY(window_want(window, &planned));
            bytes += planned.span.size;
        }
        TRY(ARRAY_PUSH(&window->spans, planned));
        reader->planned_all =
            planned.span.offset + planned.span.size == reader->cursor.content.size;
    }
    return OK;
}

static status read_ahead(struct stream_reader *reader)
{
    while (!reader->planned_all && reader->active < reader->allowed) {
        struct window *window =
            &reader->windows[(reader->first + reader->active) % reader->max_windows];
        TRY(window_plan(reader, window));
        reader->active++;
        if (sherd_batch_count(window->batch) == 0)
            continue;
        /* With nothing to overlap, another thread would only add delay. */
        if (reader->active == 1 && (reader->planned_all || reader->allowed == 1))
            TRY(sherd_read(reader->fetcher.store, window->batch));
        else
            sherd_read_start(reader->fetcher.store, window->batch);
    }
    return OK;
}

status stream_leaf_bytes(const struct content *content, uint64_t span_size,
                         const sherd_batch *batch, size_t index, const uint8_t **bytes)
{
    TRY(block_status(batch, index));
    size_t size;
    const uint8_t *data = sherd_batch_data(batch, index, &size);
    bool packed = content->form == CONTENT_PACKED;
    if (packed ? content->pack_offset + span_size > size : span_size != size)
        return error_new(ERR_CORRUPT, "a leaf does not have the size that is recorded for it");
    *bytes = packed ? data + content->pack_offset : data;
    return OK;
}

static status open_span(const struct stream_reader *reader, const sherd_batch *batch,
                        const struct planned *planned, struct join_position *position)
{
    const struct stream_span *span = &planned->span;
    if (planned->lost)
        return error_new(ERR_CORRUPT, "an index block cannot be rebuilt");
    *position = (struct join_position){.leaf.size = span_leaf_bytes(span)};
    /* The leaf of a part may be a pack. */
    static const struct content pack = {.form = CONTENT_PACKED};
    TRY(stream_leaf_bytes(span->is_part ? &pack : &reader->cursor.content, position->leaf.size,
                          planned->is_shared ? reader->shared : batch, planned->item,
                          &position->leaf.data));
    if (span->headers.header_bytes == 0)
        return OK;
    struct slice side;
    TRY(block_status(batch, planned->side_item));
    side.data = sherd_batch_data(batch, planned->side_item, &side.size);
    return header_join_find(&span->headers, side, position->leaf.size, &position->pattern);
}

static void add_parts(struct stream_piece *piece, struct join_position *position,
                      uint64_t skipped_bytes, uint64_t max_bytes)
{
    for (; piece->size < max_bytes && piece->part_count < PIECE_PARTS; skipped_bytes = 0) {
        struct slice part = header_join_next(position, skipped_bytes);
        size_t size = MIN(part.size, max_bytes - piece->size);
        if (size == 0)
            return;
        piece->parts[piece->part_count++] = (struct iovec){(void *)part.data, size};
        piece->size += size;
    }
}

/* A hole or a failure is a piece of its own. */
static status take_piece(struct stream_reader *reader, struct window *window, uint64_t max_bytes,
                         struct stream_piece *piece)
{
    for (;;) {
        const struct planned *planned = &window->spans.items[window->next];
        const struct stream_span *span = &planned->span;
        uint64_t skipped_bytes = reader->position - span->offset;
        struct join_position position;
        status code = span->hole ? OK : open_span(reader, window->batch, planned, &position);
        bool has_bytes = code == OK && !span->hole;
        if (has_bytes)
            add_parts(piece, &position, span->front_skip_bytes + skipped_bytes,
                      MIN(max_bytes, piece->size + span->size - skipped_bytes));
        else if (piece->size)
            return OK;
        else
            piece->size = MIN(span->size - skipped_bytes, max_bytes);
        reader->position = piece->offset + piece->size;
        if (reader->position < span->offset + span->size || ++window->next == window->spans.count ||
            !has_bytes)
            return code;
    }
}

static status next_piece(struct stream_reader *reader, uint64_t max_bytes,
                         struct stream_piece *piece)
{
    if (reader->position >= reader->cursor.content.size)
        return OK;
    struct window *window = &reader->windows[reader->first];
    if (reader->active && window->next == window->spans.count) {
        reader->first = (reader->first + 1) % reader->max_windows;
        reader->active--;
        reader->allowed = MIN(2 * reader->allowed, reader->max_windows);
        reader->window_bytes = MIN(2 * reader->window_bytes, reader->full_window_bytes);
        window = &reader->windows[reader->first];
    }
    TRY(read_ahead(reader));
    if (!window->has_arrived)
        TRY(sherd_batch_wait(window->batch));
    window->has_arrived = true;
    return take_piece(reader, window, max_bytes, piece);
}

status stream_reader_next(struct stream_reader *reader, uint64_t max_bytes,
                          struct stream_piece *piece)
{
    ASSERT(max_bytes > 0);
    *piece = (struct stream_piece){.offset = reader->position, .parts = reader->parts};
    status code = next_piece(reader, max_bytes, piece);
    reader->has_failed |= code != OK;
    return code;
}

void stream_piece_copy(const struct stream_piece *piece, uint8_t *out)
{
    if (piece->part_count == 0)
        memset(out, 0, piece->size);
    for (size_t i = 0; i < piece->part_count; out += piece->parts[i++].iov_len)
        memcpy(out, piece->parts[i].iov_base, piece->parts[i].iov_len);
}

void stream_piece_advance(struct stream_piece *piece, size_t size)
{
    piece->offset += size;
    piece->size -= size;
    for (; size && size >= piece->parts->iov_len; piece->parts++, piece->part_count--)
        size -= piece->parts->iov_len;
    if (size)
        *piece->parts =
            (struct iovec){(uint8_t *)piece->parts->iov_base + size, piece->parts->iov_len - size};
}
