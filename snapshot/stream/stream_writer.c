#include "snapshot/stream/stream_writer.h"

#include "snapshot/tar/tar.h"

enum {
    /* A search starts again at the start of the chunk, so small writes are gathered first. */
    SEARCH_BYTES = 128 << 10,
    MIN_ROOM_BYTES = 32 << 10
};

_Static_assert(CHUNK_MAX_BYTES + TAR_BLOCK_BYTES + SEARCH_BYTES + MIN_ROOM_BYTES <=
                   SPOOL_MAX_STAGED_BYTES,
               "what is not yet cut leaves room for more");

void stream_writer_open(struct stream_writer *writer, struct spool *spool)
{
    ASSERT(spool_staged(spool).size == 0);
    *writer = (struct stream_writer){.spool = spool, .index.spool = spool};
}

void stream_writer_close(struct stream_writer *writer)
{
    spool_drop_staged(writer->spool);
    index_writer_close(&writer->index);
    header_splitter_close(&writer->splitter);
    buffer_free(&writer->pattern);
}

static status add_pending_hole(struct stream_writer *writer)
{
    uint64_t size = writer->hole_bytes;
    writer->hole_bytes = 0;
    return size ? index_writer_add(&writer->index, NULL, size, 0, (struct slice){0}) : OK;
}

static status add_leaf(struct stream_writer *writer, size_t size, bool is_last)
{
    struct draft *leaf;
    size_t header_bytes;
    TRY(add_pending_hole(writer));
    TRY(header_splitter_cut(&writer->splitter, size, is_last, &writer->pattern, &header_bytes));
    TRY(spool_cut(writer->spool, size, &leaf));
    writer->cut_offset += size + header_bytes;
    struct header_join headers = {.header_bytes = (uint32_t)header_bytes};
    status code = header_bytes ? index_writer_add_with_headers(&writer->index, leaf, size, &headers,
                                                               buffer_slice(&writer->pattern))
                               : index_writer_add(&writer->index, leaf, size, 0, (struct slice){0});
    draft_release(leaf);
    return code;
}

static size_t find_cut(const struct stream_writer *writer, size_t within_bytes)
{
    return chunker_cut(spool_chunker(writer->spool), spool_staged(writer->spool).data,
                       within_bytes);
}

static status cut_content(struct stream_writer *writer)
{
    for (size_t size; (size = find_cut(writer, writer->splitter.content_bytes)) != 0;)
        TRY(add_leaf(writer, size, false));
    return OK;
}

/* Puts all the content and all the split-off headers into spans. */
static status end_span(struct stream_writer *writer)
{
    struct header_splitter *splitter = &writer->splitter;
    TRY(cut_content(writer));
    splitter->owed_bytes = 0;
    if (splitter->content_bytes == 0 && splitter->runs.count) {
        /* Every span needs a leaf. */
        uint8_t *room;
        size_t size;
        ASSERT(spool_staged(writer->spool).size == 0);
        TRY(spool_room(writer->spool, TAR_BLOCK_BYTES, &room, &size));
        header_splitter_give_back(splitter, room);
        spool_stage(writer->spool, TAR_BLOCK_BYTES);
    }
    return splitter->content_bytes ? add_leaf(writer, splitter->content_bytes, true) : OK;
}

static status split_headers(struct stream_writer *writer, bool *is_full)
{
    uint8_t *room;
    size_t room_bytes, size = spool_staged(writer->spool).size;
    TRY(spool_room(writer->spool, 0, &room, &room_bytes));
    TRY(header_splitter_feed(&writer->splitter, room - size, &size, writer->size, is_full));
    spool_drop_staged(writer->spool);
    spool_stage(writer->spool, size);
    return OK;
}

/* Makes every leaf that no later byte can change. */
static status cut(struct stream_writer *writer)
{
    writer->unsearched_bytes = 0;
    for (bool is_full = spool_staged(writer->spool).size > 0; is_full;) {
        TRY(split_headers(writer, &is_full));
        uint64_t before = writer->cut_offset;
        TRY(cut_content(writer));
        if (is_full && writer->cut_offset == before) {
            /* The header that has no room is content, and the last of its span. */
            writer->splitter.content_bytes += TAR_BLOCK_BYTES;
            TRY(end_span(writer));
        }
    }
    return OK;
}

status stream_writer_align(struct stream_writer *writer, bool force)
{
    TRY(cut(writer));
    size_t size = spool_staged(writer->spool).size;
    if (!force && (size == writer->splitter.content_bytes || find_cut(writer, size) != size))
        return OK;
    writer->splitter.content_bytes = size;
    return end_span(writer);
}

static status grow(struct stream_writer *writer, uint64_t size)
{
    if (size > INT64_MAX - writer->size)
        return error_new(ERR_INVALID, "a stream must be shorter than 8 EiB");
    writer->size += size;
    return OK;
}

status stream_writer_room(struct stream_writer *writer, uint8_t **room, size_t *size)
{
    return spool_room(writer->spool, MIN_ROOM_BYTES, room, size);
}

status stream_writer_fill(struct stream_writer *writer, size_t size)
{
    TRY(grow(writer, size));
    spool_stage(writer->spool, size);
    writer->unsearched_bytes += size;
    return writer->unsearched_bytes >= SEARCH_BYTES ? cut(writer) : OK;
}

status stream_writer_write(struct stream_writer *writer, struct slice data)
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

status stream_writer_skip(struct stream_writer *writer, uint64_t size)
{
    if (size == 0)
        return OK;
    TRY(stream_writer_align(writer, true));
    TRY(grow(writer, size));
    writer->hole_bytes += size;
    writer->cut_offset = writer->size;
    return OK;
}

bool stream_writer_is_aligned(const struct stream_writer *writer)
{
    return writer->cut_offset == writer->size;
}

unsigned stream_writer_free_height(const struct stream_writer *writer)
{
    bool is_between_spans = writer->hole_bytes == 0 && stream_writer_is_aligned(writer);
    return is_between_spans ? index_writer_free_height(&writer->index) : 0;
}

status stream_writer_reuse(struct stream_writer *writer, const struct stream_span *span,
                           struct slice pattern)
{
    ASSERT(stream_writer_is_aligned(writer));
    struct draft *draft;
    TRY(grow(writer, span->size));
    writer->cut_offset = writer->size;
    TRY(add_pending_hole(writer));
    TRY(draft_of_address(&span->address, &draft));
    struct index_writer *index = &writer->index;
    status code;
    if (span->is_part)
        code = index_writer_add_part(index, draft, span);
    else if (span->headers.header_bytes)
        code = index_writer_add_with_headers(index, draft, span_leaf_bytes(span), &span->headers,
                                             pattern);
    else
        code = index_writer_add(index, draft, span->size, span->height, (struct slice){0});
    draft_release(draft);
    return code;
}

status stream_writer_finish(struct stream_writer *writer, struct drafted *out)
{
    TRY(stream_writer_align(writer, true));
    TRY(add_pending_hole(writer));
    return index_writer_finish(&writer->index, out);
}
