#include "snapshot/stream_reader.h"

#include "snapshot/index_cursor.h"

#include <stdlib.h>

enum {
    WINDOW_BYTES = 2 << 20,
    WINDOW_SPANS = 256,
    /* After a seek, the reader may want no more than this. */
    FIRST_WINDOW_BYTES = 128 << 10
};

struct planned {
    struct span span;
    bool lost;
    size_t item; /* in the batch, unless the span is a hole or lost */
};

/* The spans that one batch reads. */
struct window {
    sherd_batch *batch;
    struct ARRAY_OF(struct planned) spans;
    size_t next;
};

struct stream_reader {
    struct fetcher fetcher;
    struct index_cursor cursor;
    uint64_t position;
    bool planned_all;
    size_t window_bytes;
    unsigned first, active, allowed, max_windows;
    struct window windows[];
};

status stream_reader_new(sherd_store *store, unsigned max_batches, struct stream_reader **out)
{
    ASSERT(max_batches > 0);
    struct stream_reader *reader = calloc(1, sizeof *reader + max_batches * sizeof(struct window));
    if (!reader)
        return error_memory();
    reader->fetcher.store = store;
    reader->max_windows = max_batches;
    stream_reader_open(reader, &(struct content){0});
    *out = reader;
    return OK;
}

void stream_reader_free(struct stream_reader *reader)
{
    if (!reader)
        return;
    for (unsigned i = 0; i < reader->max_windows; i++) {
        sherd_batch_free(reader->windows[i].batch);
        free(reader->windows[i].spans.items);
    }
    index_cursor_close(&reader->cursor);
    fetcher_close(&reader->fetcher);
    free(reader);
}

void stream_reader_seek(struct stream_reader *reader, uint64_t offset)
{
    index_cursor_seek(&reader->cursor, offset);
    reader->position = offset;
    reader->planned_all = false;
    reader->first = reader->active = 0;
    reader->allowed = 1;
    reader->window_bytes = FIRST_WINDOW_BYTES;
}

void stream_reader_open(struct stream_reader *reader, const struct content *content)
{
    index_cursor_open(&reader->cursor, &reader->fetcher, content);
    stream_reader_seek(reader, 0);
    reader->window_bytes = WINDOW_BYTES;
}

/* A run of equal leaves is read once. */
static status window_want(struct window *window, struct planned *planned)
{
    size_t count = sherd_batch_count(window->batch);
    bool repeats = count && address_equal(sherd_batch_address(window->batch, count - 1),
                                          &planned->span.address);
    planned->item = repeats ? count - 1 : count;
    return repeats ? OK : sherd_batch_add_address(window->batch, &planned->span.address);
}

static status window_plan(struct stream_reader *reader, struct window *window)
{
    TRY(batch_renew(&window->batch));
    window->spans.count = window->next = 0;
    uint64_t bytes = 0;
    while (!reader->planned_all && bytes < reader->window_bytes &&
           window->spans.count < WINDOW_SPANS) {
        struct planned planned = {0};
        status code = index_cursor_next(&reader->cursor, &planned.span);
        if (code != OK && code != ERR_CORRUPT)
            return code;
        planned.lost = code == ERR_CORRUPT;
        if (planned.span.size && !planned.lost && !planned.span.hole) {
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

status stream_reader_next(struct stream_reader *reader, struct piece *piece)
{
    struct window *window = &reader->windows[reader->first];
    if (reader->active && window->next == window->spans.count) {
        reader->first = (reader->first + 1) % reader->max_windows;
        reader->active--;
        reader->allowed = MIN(2 * reader->allowed, reader->max_windows);
        reader->window_bytes = MIN(2 * reader->window_bytes, WINDOW_BYTES);
        window = &reader->windows[reader->first];
    }
    *piece = (struct piece){.offset = reader->position};
    if (reader->position >= reader->cursor.content.size)
        return OK;
    TRY(read_ahead(reader));
    if (window->next == 0)
        TRY(sherd_batch_wait(window->batch));

    const struct planned *planned = &window->spans.items[window->next++];
    uint64_t skipped = reader->position - planned->span.offset;
    piece->size = planned->span.size - skipped;
    reader->position += piece->size;
    if (planned->lost)
        return error_new(ERR_CORRUPT, "an index block cannot be rebuilt");
    if (planned->span.hole)
        return OK;
    TRY(stream_leaf_bytes(&reader->cursor.content, planned->span.size, window->batch, planned->item,
                          &piece->data));
    piece->data += skipped;
    return OK;
}
