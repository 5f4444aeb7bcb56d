#include "drivers/fs/rewrite.h"

enum {
    /* New cuts soon fall on old ones, except in periodic data. There, one is made to. */
    MAX_ADRIFT_BYTES = 512 << 10
};

void rewrite_open(struct rewrite *rewrite, struct spool *spool, struct fetcher *fetcher,
                  const struct node *file)
{
    *rewrite = (struct rewrite){.kept_bytes = file->kept_bytes};
    stream_writer_open(&rewrite->writer, spool);
    index_cursor_open(&rewrite->cursor, fetcher, &file->entry.content);
}

void rewrite_close(struct rewrite *rewrite)
{
    stream_writer_close(&rewrite->writer);
    index_cursor_close(&rewrite->cursor);
    block_copy_free(&rewrite->leaf);
    buffer_free(&rewrite->parked);
}

status rewrite_park(struct rewrite *rewrite)
{
    if (rewrite->is_parked)
        return OK;
    struct slice staged = spool_staged(rewrite->writer.spool);
    buffer_clear(&rewrite->parked);
    buffer_put(&rewrite->parked, staged.data, staged.size);
    spool_drop_staged(rewrite->writer.spool);
    rewrite->is_parked = true;
    return buffer_status(&rewrite->parked);
}

static status resume(struct rewrite *rewrite)
{
    if (rewrite->is_parked && rewrite->parked.size) {
        uint8_t *room;
        size_t size;
        ASSERT(spool_staged(rewrite->writer.spool).size == 0);
        TRY(spool_room(rewrite->writer.spool, rewrite->parked.size, &room, &size));
        memcpy(room, rewrite->parked.data, rewrite->parked.size);
        spool_stage(rewrite->writer.spool, rewrite->parked.size);
    }
    rewrite->is_parked = false;
    return OK;
}

static status feed(struct stream_writer *writer, struct slice data)
{
    while (data.size) {
        uint8_t *room;
        size_t size;
        TRY(stream_writer_room(writer, &room, &size));
        size = MIN(size, data.size);
        memcpy(room, data.data, size);
        TRY(stream_writer_fill(writer, size));
        data = (struct slice){data.data + size, data.size - size};
    }
    return OK;
}

/* Feeds what lies between the position and `end` in an old leaf. */
static status feed_leaf(struct rewrite *rewrite, const struct span *span, uint64_t end)
{
    struct buffer *bytes = &rewrite->leaf.data;
    if (bytes->size == 0 || !address_equal(&rewrite->leaf_address, &span->address)) {
        buffer_clear(bytes);
        TRY(fetcher_read(rewrite->cursor.fetcher, &span->address, &rewrite->leaf));
        rewrite->leaf_address = span->address;
    }
    uint64_t start = rewrite->cursor.content.pack_offset, position = rewrite_position(rewrite);
    if (start + span->size > bytes->size)
        return error_new(ERR_CORRUPT, "a leaf does not have the size that is recorded for it");
    return feed(&rewrite->writer,
                (struct slice){bytes->data + start + (position - span->offset), end - position});
}

/* Takes over the old content up to `end`. Unless that is the last byte, new ones follow, and so a
 * leaf that ends there may end elsewhere now. */
static status carry(struct rewrite *rewrite, uint64_t end, bool is_last)
{
    struct stream_writer *writer = &rewrite->writer;
    uint64_t stop = MIN(end, rewrite->kept_bytes), adrift_bytes = 0;
    index_cursor_seek(&rewrite->cursor, writer->size);
    while (writer->size < stop) {
        struct span span;
        TRY(stream_writer_cut(writer, adrift_bytes >= MAX_ADRIFT_BYTES));
        bool is_aligned = spool_staged(writer->spool).size == 0;
        TRY(index_cursor_next_whole(&rewrite->cursor, stream_writer_free_height(writer), stop,
                                    &span));
        uint64_t span_end = span.offset + span.size;
        bool is_whole = span.offset == writer->size && span_end <= stop &&
                        rewrite->cursor.content.form != CONTENT_PACKED;
        adrift_bytes = is_aligned ? 0 : adrift_bytes + span.size;
        if (span.hole) {
            TRY(stream_writer_skip(writer, MIN(span_end, stop) - writer->size));
        } else if (is_whole && is_aligned && (span_end < end || is_last)) {
            TRY(stream_writer_reuse(writer, &span));
        } else {
            status code = feed_leaf(rewrite, &span, MIN(span_end, stop));
            if (code == ERR_CORRUPT && is_whole && !spool_has_failed(writer->spool)) {
                /* It stays lost, and no more is lost with it. */
                TRY(stream_writer_cut(writer, true));
                code = stream_writer_reuse(writer, &span);
            }
            TRY(code);
        }
    }
    return stream_writer_skip(writer, end - writer->size);
}

status rewrite_put(struct rewrite *rewrite, uint64_t offset, struct slice data)
{
    ASSERT(offset >= rewrite_position(rewrite));
    TRY(resume(rewrite));
    TRY(carry(rewrite, offset, false));
    return feed(&rewrite->writer, data);
}

status rewrite_put_patches(struct rewrite *rewrite, const struct patches *patches)
{
    for (size_t i = 0; i < patches->list.count; i++) {
        const struct patch *patch = &patches->list.items[i];
        TRY(rewrite_put(rewrite, patch->offset, buffer_slice(&patch->bytes)));
    }
    return OK;
}

status rewrite_finish(struct rewrite *rewrite, uint64_t size, struct drafted *out)
{
    ASSERT(size >= rewrite_position(rewrite));
    TRY(resume(rewrite));
    TRY(carry(rewrite, size, true));
    return stream_writer_finish(&rewrite->writer, out);
}
