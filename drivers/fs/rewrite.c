#include "drivers/fs/rewrite.h"

#include "snapshot/tar/tar.h"

enum {
    /* After a change, new cuts soon coincide with the old ones again, except in periodic data.
     * After this many bytes, a cut is forced at an old boundary. */
    MAX_UNALIGNED_BYTES = 512 << 10
};

void rewrite_open(struct content_rewrite *rewrite, struct spool *spool, struct fetcher *fetcher,
                  const struct fs_node *file)
{
    *rewrite = (struct content_rewrite){.kept_bytes = file->kept_bytes};
    stream_writer_open(&rewrite->writer, spool);
    index_cursor_open(&rewrite->cursor, fetcher, &file->entry.content);
    delta_bases_open(&rewrite->delta_bases, fetcher, file, &rewrite->writer);
}

void rewrite_close(struct content_rewrite *rewrite)
{
    spool_set_base_finder(rewrite->writer.spool, NULL);
    stream_writer_close(&rewrite->writer);
    index_cursor_close(&rewrite->cursor);
    delta_bases_close(&rewrite->delta_bases);
    block_copy_free(&rewrite->leaf.copy);
    block_copy_free(&rewrite->side.copy);
    buffer_free(&rewrite->parked);
}

status rewrite_park(struct content_rewrite *rewrite)
{
    if (rewrite->is_parked)
        return OK;
    struct slice staged = spool_staged(rewrite->writer.spool);
    buffer_clear(&rewrite->parked);
    buffer_put(&rewrite->parked, staged.data, staged.size);
    spool_drop_staged(rewrite->writer.spool);
    spool_set_base_finder(rewrite->writer.spool, NULL);
    rewrite->is_parked = true;
    return buffer_status(&rewrite->parked);
}

static status resume(struct content_rewrite *rewrite)
{
    if (rewrite->is_parked && rewrite->parked.size) {
        uint8_t *room;
        size_t size;
        ASSERT(spool_staged(rewrite->writer.spool).size == 0);
        TRY(spool_room(rewrite->writer.spool, rewrite->parked.size, &room, &size));
        memcpy(room, rewrite->parked.data, rewrite->parked.size);
        spool_stage(rewrite->writer.spool, rewrite->parked.size);
    }
    spool_set_base_finder(rewrite->writer.spool, &rewrite->delta_bases.finder);
    rewrite->is_parked = false;
    return OK;
}

static status read_pattern(struct content_rewrite *rewrite, const struct stream_span *span,
                           struct slice *pattern)
{
    struct slice side;
    if (span->headers.header_bytes == 0)
        return OK;
    TRY(fetcher_read_cached(rewrite->cursor.fetcher, &span->headers.side, &rewrite->side, &side));
    return header_join_find(&span->headers, side, span_leaf_bytes(span), pattern);
}

/* Feeds what lies between the position and `end` in an old span. */
static status feed_span(struct content_rewrite *rewrite, const struct stream_span *span,
                        uint64_t end)
{
    struct stream_writer *writer = &rewrite->writer;
    struct slice leaf;
    TRY(fetcher_read_cached(rewrite->cursor.fetcher, &span->address, &rewrite->leaf, &leaf));
    if (span_leaf_bytes(span) > leaf.size)
        return error_new(ERR_CORRUPT, "a leaf does not have the size that is recorded for it");
    struct join_position position = {.leaf = {leaf.data, span_leaf_bytes(span)}};
    TRY(read_pattern(rewrite, span, &position.pattern));
    uint64_t skipped = span->front_skip_bytes + (writer->size - span->offset);
    for (; writer->size < end; skipped = 0) {
        struct slice part = header_join_next(&position, skipped);
        ASSERT(part.size > 0);
        TRY(stream_writer_write(writer,
                                (struct slice){part.data, MIN(part.size, end - writer->size)}));
    }
    return OK;
}

/* The tar headers of a reused span move to the side leaf of its new neighbours, so that changes do
 * not scatter them. If its old side leaf is lost, the span keeps pointing to that. */
static status reuse(struct content_rewrite *rewrite, const struct stream_span *span)
{
    struct slice pattern = {0};
    status code = read_pattern(rewrite, span, &pattern);
    if (code != OK && code != ERR_CORRUPT)
        return code;
    return stream_writer_reuse(&rewrite->writer, span, code == OK ? pattern : (struct slice){0});
}

/* Reuses what lies between the position and `end` in a span that cannot be read. Those bytes stay
 * lost unless their leaf returns, and no more is lost with them. */
static status reuse_unread(struct content_rewrite *rewrite, struct stream_span span, uint64_t end)
{
    uint64_t front_skip_bytes = rewrite->writer.size - span.offset,
             back_skip_bytes = span.offset + span.size - end;
    span.is_part |= front_skip_bytes || back_skip_bytes;
    span.front_skip_bytes += front_skip_bytes;
    span.back_skip_bytes += back_skip_bytes;
    span.size -= front_skip_bytes + back_skip_bytes;
    TRY(stream_writer_align(&rewrite->writer, true));
    return reuse(rewrite, &span);
}

/* Gives the next old span. A packed file is given as a part of its pack. The range below a lost
 * index block is given as a part too, with a size that no block has, so that it can never pass for
 * a leaf. */
static status next_span(struct content_rewrite *rewrite, uint64_t limit, struct stream_span *span,
                        bool *is_lost)
{
    const struct content *content = &rewrite->cursor.content;
    status code = index_cursor_next_whole(&rewrite->cursor,
                                          stream_writer_free_height(&rewrite->writer), limit, span);
    *is_lost = code == ERR_CORRUPT;
    if (code != OK && !*is_lost)
        return code;
    span->is_part |= *is_lost || content->form == CONTENT_PACKED;
    if (content->form == CONTENT_PACKED)
        span->front_skip_bytes = content->pack_offset;
    if (*is_lost && span->size <= SHERD_MAX_BLOCK_BYTES)
        span->back_skip_bytes = SHERD_MAX_BLOCK_BYTES;
    return OK;
}

/* Reuses the old content up to `end`. Unless that is the last byte, new ones follow. They may
 * complete a tar header, and so a span that reaches their first block may end elsewhere now. */
static status carry(struct content_rewrite *rewrite, uint64_t end, bool is_last)
{
    struct stream_writer *writer = &rewrite->writer;
    uint64_t stop = MIN(end, rewrite->kept_bytes), unaligned_bytes = 0;
    uint64_t safe_end = is_last ? UINT64_MAX : end - end % TAR_BLOCK_BYTES;
    index_cursor_seek(&rewrite->cursor, writer->size);
    while (writer->size < stop) {
        struct stream_span span;
        if (writer->size < safe_end)
            TRY(stream_writer_align(writer, unaligned_bytes >= MAX_UNALIGNED_BYTES));
        bool is_aligned = stream_writer_is_aligned(writer);
        bool is_lost;
        TRY(next_span(rewrite, MIN(stop, safe_end), &span, &is_lost));
        uint64_t span_end = span.offset + span.size;
        bool is_whole = span.offset == writer->size && span_end <= stop &&
                        rewrite->cursor.content.form != CONTENT_PACKED;
        unaligned_bytes = is_aligned ? 0 : unaligned_bytes + span.size;
        if (span.hole) {
            TRY(stream_writer_skip(writer, MIN(span_end, stop) - writer->size));
        } else if (is_whole && is_aligned && span_end < safe_end) {
            TRY(reuse(rewrite, &span));
        } else {
            status code = is_lost ? ERR_CORRUPT : feed_span(rewrite, &span, MIN(span_end, stop));
            if (code == ERR_CORRUPT && !spool_has_failed(writer->spool))
                code = reuse_unread(rewrite, span, MIN(span_end, stop));
            TRY(code);
        }
    }
    return stream_writer_skip(writer, end - writer->size);
}

status rewrite_put(struct content_rewrite *rewrite, uint64_t offset, struct slice data)
{
    ASSERT(offset >= rewrite_position(rewrite));
    TRY(resume(rewrite));
    TRY(carry(rewrite, offset, false));
    return stream_writer_write(&rewrite->writer, data);
}

status rewrite_put_patches(struct content_rewrite *rewrite, const struct patches *patches)
{
    for (size_t i = 0; i < patches->list.count; i++) {
        const struct patch *patch = &patches->list.items[i];
        TRY(rewrite_put(rewrite, patch->offset, buffer_slice(&patch->bytes)));
    }
    return OK;
}

status rewrite_finish(struct content_rewrite *rewrite, uint64_t size, struct drafted *out)
{
    ASSERT(size >= rewrite_position(rewrite));
    TRY(resume(rewrite));
    TRY(carry(rewrite, size, true));
    return stream_writer_finish(&rewrite->writer, out);
}
