#include "drivers/fs/file_reader.h"

#include "base/env.h"

enum {
    READ_AHEAD_BATCHES = 4,
    /* A read that skips at most this far still counts as part of a sequential run. */
    GAP_BYTES = 256 << 10,
    /* A read-ahead whose run is this long is not taken over by another read of the same file. */
    RUN_BYTES = 512 << 10,
    /* A stat looks at no more than this many spans to measure a file's holes. */
    MEASURED_SPANS = 1024
};

void file_reader_close(struct file_reader *reader)
{
    for (size_t i = 0; i < READ_AHEAD_COUNT; i++)
        stream_reader_free(reader->read_aheads[i].reader);
    for (size_t i = 0; i < KEPT_LEAF_COUNT; i++)
        block_copy_free(&reader->leaves[i].block);
    index_cursor_close(&reader->cursor);
}

static status read_leaf(struct file_reader *reader, const struct content *content, uint64_t offset,
                        size_t size, uint8_t *out)
{
    struct kept_leaf *leaf = NULL, *oldest = reader->leaves;
    for (size_t i = 0; !leaf && i < KEPT_LEAF_COUNT; i++) {
        struct kept_leaf *kept = &reader->leaves[i];
        if (kept->used_at && same_address(&kept->address, &content->address))
            leaf = kept;
        else if (kept->used_at < oldest->used_at)
            oldest = kept;
    }
    if (!leaf) {
        leaf = oldest;
        leaf->used_at = 0;
        TRY(fetcher_read(reader->fetcher, &content->address, &leaf->block));
        leaf->address = content->address;
    }
    leaf->used_at = ++reader->clock;
    if (content->pack_offset + content->size > leaf->block.data.size)
        return error_new(ERR_CORRUPT, "a leaf does not have the size that is recorded for it");
    memcpy(out, leaf->block.data.data + content->pack_offset + offset, size);
    return OK;
}

static bool is_reading(const struct read_ahead *ahead, const struct content *content)
{
    return ahead->content.size && same_address(&ahead->content.address, &content->address);
}

/* Rates a read-ahead. The lower the result, the less is lost by reusing it for another run. */
static uint64_t worth_of(const struct read_ahead *ahead, const struct content *content)
{
    if (is_reading(ahead, content) && ahead->run_bytes < RUN_BYTES)
        return 0;
    return ahead->position >= ahead->content.size ? 1 : 2 + ahead->used_at;
}

static bool is_near(const struct read_ahead *ahead, uint64_t offset)
{
    return offset >= ahead->position &&
           offset <= ahead->position + (ahead->run_bytes < RUN_BYTES ? 0 : GAP_BYTES);
}

static status choose_read_ahead(struct file_reader *reader, const struct content *content,
                                uint64_t offset, struct read_ahead **out)
{
    struct read_ahead *best = reader->read_aheads;
    for (struct read_ahead *ahead = best; ahead < reader->read_aheads + READ_AHEAD_COUNT; ahead++) {
        *out = ahead;
        if (is_reading(ahead, content) && is_near(ahead, offset))
            return OK;
        if (worth_of(ahead, content) < worth_of(best, content))
            best = ahead;
    }
    if (!best->reader)
        TRY(stream_reader_new(reader->fetcher->store, READ_AHEAD_BATCHES, &best->reader));
    if (!is_reading(best, content))
        stream_reader_open(best->reader, content);
    stream_reader_seek(best->reader, offset);
    *best = (struct read_ahead){best->reader, *content, .position = offset};
    *out = best;
    return OK;
}

static status read_indexed(struct file_reader *reader, const struct content *content,
                           uint64_t offset, size_t size, uint8_t *out, struct stream_piece *tail)
{
    struct read_ahead *ahead;
    TRY(choose_read_ahead(reader, content, offset, &ahead));
    ahead->used_at = ++reader->clock;
    ahead->run_bytes += size;
    for (uint64_t end = offset + size; ahead->position < end;) {
        struct stream_piece piece;
        bool is_gap = ahead->position < offset;
        status code =
            stream_reader_next(ahead->reader, (is_gap ? offset : end) - ahead->position, &piece);
        ahead->position += piece.size;
        if (is_gap && (code == OK || (code == ERR_CORRUPT && piece.size)))
            continue;
        if (code != OK) {
            ahead->content.size = 0;
            return code;
        }
        if (tail && piece.part_count && ahead->position == end)
            *tail = piece;
        else
            stream_piece_copy(&piece, out + (piece.offset - offset));
    }
    return OK;
}

static status read_unpatched(struct file_reader *reader, const struct fs_node *file,
                             uint64_t offset, size_t size, uint8_t *out, struct stream_piece *tail)
{
    const struct content *content = &file->entry.content;
    bool is_stored = content->form != CONTENT_NONE && offset < file->kept_bytes;
    size_t stored = is_stored ? MIN(size, file->kept_bytes - offset) : 0;
    memset(out + stored, 0, size - stored);
    if (stored == 0)
        return OK;
    if (content->form != CONTENT_INDEX)
        return read_leaf(reader, content, offset, stored, out);
    return read_indexed(reader, content, offset, stored, out, stored == size ? tail : NULL);
}

status file_reader_borrow(struct file_reader *reader, const struct fs_node *file, uint64_t offset,
                          size_t size, uint8_t *out, struct stream_piece *tail)
{
    while (size) {
        const struct patch *patch = patches_find(&file->patches, offset);
        size_t part;
        if (patch && patch->offset <= offset) {
            part = MIN(size, patch_end(patch) - offset);
            memcpy(out, patch->bytes.data + (offset - patch->offset), part);
        } else {
            part = patch ? MIN(size, patch->offset - offset) : size;
            TRY(read_unpatched(reader, file, offset, part, out, part == size ? tail : NULL));
        }
        out += part;
        offset += part;
        size -= part;
    }
    return OK;
}

status file_reader_read(struct file_reader *reader, const struct fs_node *file, uint64_t offset,
                        size_t size, uint8_t *out)
{
    return file_reader_borrow(reader, file, offset, size, out, NULL);
}

/* What lies below a lost index block counts as data, so that whoever copies the file meets it. */
static status seek_unpatched(struct file_reader *reader, const struct fs_node *file,
                             uint64_t offset, bool hole, uint64_t *found)
{
    index_cursor_open(&reader->cursor, reader->fetcher, &file->entry.content);
    index_cursor_seek(&reader->cursor, offset);
    for (*found = offset; *found < file->kept_bytes;) {
        struct stream_span span;
        status code = index_cursor_next(&reader->cursor, &span);
        if (code != OK && code != ERR_CORRUPT)
            return code;
        if (span.hole == hole)
            return OK;
        *found = MIN(span.offset + span.size, file->kept_bytes);
    }
    if (!hole)
        *found = file->size;
    return OK;
}

status file_reader_seek(struct file_reader *reader, const struct fs_node *file, uint64_t offset,
                        bool hole, uint64_t *found)
{
    for (;;) {
        TRY(seek_unpatched(reader, file, offset, hole, found));
        const struct patch *patch = patches_find(&file->patches, hole ? *found : offset);
        if (patch && !hole)
            *found = MIN(*found, MAX(patch->offset, offset));
        if (!patch || !hole || patch->offset > *found)
            return OK;
        offset = patch_end(patch);
    }
}

static uint64_t measure_holes(struct file_reader *reader, const struct content *content)
{
    uint64_t bytes = 0;
    struct stream_span span;
    index_cursor_open(&reader->cursor, reader->fetcher, content);
    for (size_t i = 0; i < MEASURED_SPANS; i++) {
        if (index_cursor_next(&reader->cursor, &span) != OK || span.size == 0)
            break;
        bytes += span.hole ? span.size : 0;
    }
    return bytes;
}

uint64_t file_reader_data_bytes(struct file_reader *reader, struct fs_node *file)
{
    if (!file->knows_holes)
        file->hole_bytes = measure_holes(reader, &file->entry.content);
    file->knows_holes = true;
    uint64_t stored = MIN(file->entry.content.size - file->hole_bytes, file->kept_bytes);
    return MIN(stored + file->patches.held_bytes, file->size);
}
