#include "snapshot/stream_writer.h"

enum {
    /* A search starts again at the start of the chunk, so small writes are gathered first. */
    SEARCH_BYTES = 128 << 10,
    MIN_ROOM_BYTES = 32 << 10
};

_Static_assert(CHUNK_MAX_BYTES + SEARCH_BYTES + MIN_ROOM_BYTES <= SPOOL_MAX_STAGED_BYTES,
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
}

static status add_pending_hole(struct stream_writer *writer)
{
    uint64_t size = writer->hole_bytes;
    writer->hole_bytes = 0;
    return size ? index_writer_add(&writer->index, NULL, size, (struct slice){0}) : OK;
}

static status add_leaf(struct stream_writer *writer, size_t size)
{
    struct draft *leaf;
    TRY(add_pending_hole(writer));
    TRY(spool_cut(writer->spool, size, &leaf));
    status code = index_writer_add(&writer->index, leaf, size, (struct slice){0});
    draft_release(leaf);
    return code;
}

status stream_writer_cut(struct stream_writer *writer, bool all)
{
    writer->unsearched_bytes = 0;
    for (;;) {
        struct slice staged = spool_staged(writer->spool);
        size_t size = chunker_cut(spool_chunker(writer->spool), staged.data, staged.size);
        if (size == 0 && all)
            size = staged.size;
        if (size == 0)
            return OK;
        TRY(add_leaf(writer, size));
    }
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
    return writer->unsearched_bytes >= SEARCH_BYTES ? stream_writer_cut(writer, false) : OK;
}

status stream_writer_skip(struct stream_writer *writer, uint64_t size)
{
    if (size == 0)
        return OK;
    TRY(grow(writer, size));
    TRY(stream_writer_cut(writer, true));
    writer->hole_bytes += size;
    return OK;
}

unsigned stream_writer_free_height(const struct stream_writer *writer)
{
    bool is_between_spans = writer->hole_bytes == 0 && spool_staged(writer->spool).size == 0;
    return is_between_spans ? index_writer_free_height(&writer->index) : 0;
}

status stream_writer_reuse(struct stream_writer *writer, const struct span *span)
{
    ASSERT(spool_staged(writer->spool).size == 0);
    struct draft *draft;
    TRY(grow(writer, span->size));
    TRY(add_pending_hole(writer));
    TRY(draft_of_address(&span->address, &draft));
    status code = index_writer_add_whole(&writer->index, draft, span->size, span->height);
    draft_release(draft);
    return code;
}

status stream_writer_finish(struct stream_writer *writer, struct drafted *out)
{
    TRY(stream_writer_cut(writer, true));
    TRY(add_pending_hole(writer));
    return index_writer_finish(&writer->index, out);
}
