#include "snapshot/stream/index_writer.h"

#include "snapshot/tar/tar.h"

#include <limits.h>
#include <stdlib.h>

enum {
    MIN_SPANS = 8,
    BOUNDARY_ODDS = 32,
    MAX_SPANS = 256,
    /* A reader of one span reads its whole side leaf. */
    FULL_SIDE_BYTES = 256 << 10
};

/* The index block that is being filled at one height. */
struct index_level {
    struct buffer block;
    struct buffer first_key;
    uint64_t size;
    size_t span_count, child_count;
    bool has_part;
    struct draft *children[2 * MAX_SPANS]; /* a span with tar headers may take two */
};

static void level_clear(struct index_level *level)
{
    for (size_t i = 0; i < level->child_count; i++)
        draft_release(level->children[i]);
    level->span_count = level->child_count = 0;
    level->size = 0;
    level->has_part = false;
}

void index_writer_close(struct index_writer *writer)
{
    for (size_t i = 0; i < writer->levels.count; i++) {
        struct index_level *level = writer->levels.items[i];
        level_clear(level);
        buffer_free(&level->block);
        buffer_free(&level->first_key);
        free(level);
    }
    free(writer->levels.items);
    buffer_free(&writer->side);
    *writer = (struct index_writer){0};
}

/* Counts a span, whose fields the caller then puts in the level's block. */
static status begin_span(struct index_writer *writer, size_t height, struct draft *draft,
                         uint64_t size, struct slice key)
{
    while (height >= writer->levels.count)
        TRY(ARRAY_PUSH_NEW(&writer->levels));
    struct index_level *level = writer->levels.items[height];
    ASSERT(level->span_count < MAX_SPANS);
    if (level->span_count == 0) {
        buffer_clear(&level->block);
        format_put_header(&level->block, FORMAT_INDEX);
        buffer_put_u8(&level->block, (uint8_t)height);
        TRY(buffer_set(&level->first_key, key));
    }
    if (draft)
        level->children[level->child_count++] = draft_hold(draft);
    level->span_count++;
    level->size += size;
    return OK;
}

static status append(struct index_writer *writer, size_t height, struct draft *draft, uint64_t size,
                     struct slice key)
{
    TRY(begin_span(writer, height, draft, size, key));
    struct buffer *block = &writer->levels.items[height]->block;
    buffer_put_varint(block, size << 1 | (draft == NULL));
    buffer_put_sized(block, key.data, key.size);
    return buffer_status(block);
}

static status seal_side(struct index_writer *writer)
{
    if (writer->side.size)
        TRY(spool_add_leaf(writer->spool, buffer_slice(&writer->side),
                           &writer->levels.items[0]->children[writer->side_pointer]));
    buffer_clear(&writer->side);
    return OK;
}

/* Writes a level's block, and makes it a span of the level above. */
static status seal(struct index_writer *writer, size_t height)
{
    struct index_level *level = writer->levels.items[height];
    struct draft *draft;
    if (height == 0) {
        TRY(seal_side(writer));
        writer->side_count = 0;
    }
    TRY(spool_add(writer->spool, buffer_slice(&level->block), level->children, level->child_count,
                  &draft));
    status code = append(writer, height + 1, draft, level->size, buffer_slice(&level->first_key));
    draft_release(draft);
    level_clear(level);
    return code;
}

/* A leaf's size follows from its content as its address does, but is known at once, and survives an
 * overwrite in place. Pages go by their first names. */
static bool ends_block(const struct index_writer *writer, size_t height, uint64_t size,
                       struct slice key)
{
    size_t count = writer->levels.items[height]->span_count;
    uint64_t number = (key.size ? 0 : size << 8) | height;
    return count == MAX_SPANS ||
           (count >= MIN_SPANS &&
            chunker_hash(spool_chunker(writer->spool), number, key) % BOUNDARY_ODDS == 0);
}

/* Seals each block that ends with the span just added. */
static status end_span(struct index_writer *writer, size_t height, uint64_t size, struct slice key)
{
    for (; ends_block(writer, height, size, key); height++) {
        size = writer->levels.items[height]->size;
        key = buffer_slice(&writer->levels.items[height]->first_key);
        TRY(seal(writer, height));
    }
    return OK;
}

static status put_stored_pattern(struct index_writer *writer, const struct header_join *headers)
{
    struct index_level *level = writer->levels.items[0];
    TRY(draft_of_address(&headers->side, &level->children[level->child_count]));
    level->child_count++;
    buffer_put_varint(&level->block, writer->side_count++);
    buffer_put_varint(&level->block, headers->offset);
    return OK;
}

static status put_new_pattern(struct index_writer *writer, struct slice pattern)
{
    struct index_level *level = writer->levels.items[0];
    if (writer->side.size == 0) {
        format_put_header(&writer->side, FORMAT_SIDE);
        writer->side_number = writer->side_count++;
        writer->side_pointer = level->child_count;
        level->children[level->child_count++] = NULL;
    }
    buffer_put_varint(&level->block, writer->side_number);
    buffer_put_varint(&level->block, writer->side.size);
    buffer_put(&writer->side, pattern.data, pattern.size);
    TRY(buffer_status(&writer->side));
    return writer->side.size >= FULL_SIDE_BYTES ? seal_side(writer) : OK;
}

static status put_with_headers(struct index_writer *writer, uint64_t leaf_bytes,
                               const struct header_join *headers, struct slice pattern)
{
    struct buffer *block = &writer->levels.items[0]->block;
    buffer_put_varint(block, 0);
    buffer_put_varint(block, leaf_bytes);
    buffer_put_varint(block, headers->header_bytes / TAR_BLOCK_BYTES);
    return pattern.size ? put_new_pattern(writer, pattern) : put_stored_pattern(writer, headers);
}

status index_writer_add_with_headers(struct index_writer *writer, struct draft *leaf,
                                     size_t leaf_bytes, const struct header_join *headers,
                                     struct slice pattern)
{
    ASSERT(leaf_bytes > 0 && headers->header_bytes > 0 &&
           headers->header_bytes <= MAX_HEADER_RUN_BYTES);
    TRY(begin_span(writer, 0, leaf, leaf_bytes + headers->header_bytes, (struct slice){0}));
    TRY(put_with_headers(writer, leaf_bytes, headers, pattern));
    TRY(buffer_status(&writer->levels.items[0]->block));
    return end_span(writer, 0, leaf_bytes, (struct slice){0});
}

status index_writer_add_part(struct index_writer *writer, struct draft *leaf,
                             const struct stream_span *part)
{
    ASSERT(part->is_part && part->size > 0);
    TRY(begin_span(writer, 0, leaf, part->size, (struct slice){0}));
    struct index_level *level = writer->levels.items[0];
    level->has_part = true;
    buffer_put_varint(&level->block, INDEX_PART_CODE);
    buffer_put_varint(&level->block, part->front_skip_bytes);
    buffer_put_varint(&level->block, part->back_skip_bytes);
    if (part->headers.header_bytes) {
        TRY(put_with_headers(writer, span_leaf_bytes(part), &part->headers, (struct slice){0}));
    } else {
        buffer_put_varint(&level->block, span_leaf_bytes(part) << 1);
        buffer_put_varint(&level->block, 0); /* its empty key */
    }
    TRY(buffer_status(&level->block));
    return end_span(writer, 0, part->size, (struct slice){0});
}

unsigned index_writer_free_height(const struct index_writer *writer)
{
    for (unsigned height = 0; height < writer->levels.count; height++)
        if (writer->levels.items[height]->span_count)
            return height;
    return UINT_MAX;
}

status index_writer_add(struct index_writer *writer, struct draft *draft, uint64_t size,
                        unsigned height, struct slice key)
{
    ASSERT(size > 0 && size <= INT64_MAX && height <= index_writer_free_height(writer));
    TRY(append(writer, height, draft, size, key));
    return end_span(writer, height, size, key);
}

status index_writer_finish(struct index_writer *writer, struct drafted *out)
{
    *out = (struct drafted){0};
    for (size_t height = 0; height < writer->levels.count; height++) {
        struct index_level *level = writer->levels.items[height];
        if (height + 1 == writer->levels.count && level->span_count == 1 &&
            level->child_count < 2 && !level->has_part) {
            out->content.size = level->size;
            if (level->child_count) {
                out->content.form = height ? CONTENT_INDEX : CONTENT_BLOCK;
                out->draft = draft_hold(level->children[0]);
            }
        } else if (level->span_count) {
            TRY(seal(writer, height));
        }
    }
    return OK;
}
