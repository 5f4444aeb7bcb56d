#include "snapshot/index_writer.h"

#include "snapshot/format.h"

#include <limits.h>
#include <stdlib.h>

enum {
    MIN_SPANS = 8,
    BOUNDARY_ODDS = 32,
    MAX_SPANS = 256
};

/* The index block that is being filled at one height. */
struct index_level {
    struct buffer block;
    struct buffer first_key;
    uint64_t size;
    size_t span_count, child_count;
    struct draft *children[MAX_SPANS];
};

static void level_clear(struct index_level *level)
{
    for (size_t i = 0; i < level->child_count; i++)
        draft_release(level->children[i]);
    level->span_count = level->child_count = 0;
    level->size = 0;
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
    *writer = (struct index_writer){0};
}

static status append(struct index_writer *writer, size_t height, struct draft *draft, uint64_t size,
                     struct slice key)
{
    while (height >= writer->levels.count) {
        TRY(ARRAY_RESERVE(&writer->levels, 1));
        writer->levels.items[writer->levels.count] = calloc(1, sizeof(struct index_level));
        if (!writer->levels.items[writer->levels.count])
            return error_memory();
        writer->levels.count++;
    }
    struct index_level *level = writer->levels.items[height];
    ASSERT(level->span_count < MAX_SPANS);
    if (level->span_count == 0) {
        buffer_clear(&level->block);
        format_put_header(&level->block, FORMAT_INDEX);
        buffer_put_u8(&level->block, (uint8_t)height);
        buffer_clear(&level->first_key);
        buffer_put(&level->first_key, key.data, key.size);
    }
    buffer_put_varint(&level->block, size << 1 | (draft == NULL));
    buffer_put_sized(&level->block, key.data, key.size);
    if (draft)
        level->children[level->child_count++] = draft_hold(draft);
    level->span_count++;
    level->size += size;
    TRY(buffer_status(&level->first_key));
    return buffer_status(&level->block);
}

/* Writes a level's block, and makes it a span of the level above. */
static status seal(struct index_writer *writer, size_t height)
{
    struct index_level *level = writer->levels.items[height];
    struct draft *draft;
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
            chunker_mark(spool_chunker(writer->spool), number, key) % BOUNDARY_ODDS == 0);
}

static status add_span(struct index_writer *writer, size_t height, struct draft *draft,
                       uint64_t size, struct slice key)
{
    ASSERT(size > 0 && size <= INT64_MAX);
    TRY(append(writer, height, draft, size, key));
    for (; ends_block(writer, height, size, key); height++) {
        size = writer->levels.items[height]->size;
        key = buffer_slice(&writer->levels.items[height]->first_key);
        TRY(seal(writer, height));
    }
    return OK;
}

status index_writer_add(struct index_writer *writer, struct draft *draft, uint64_t size,
                        struct slice key)
{
    return add_span(writer, 0, draft, size, key);
}

unsigned index_writer_free_height(const struct index_writer *writer)
{
    for (unsigned height = 0; height < writer->levels.count; height++)
        if (writer->levels.items[height]->span_count)
            return height;
    return UINT_MAX;
}

status index_writer_add_whole(struct index_writer *writer, struct draft *draft, uint64_t size,
                              unsigned height)
{
    ASSERT(height <= index_writer_free_height(writer));
    return add_span(writer, height, draft, size, (struct slice){0});
}

status index_writer_finish(struct index_writer *writer, struct drafted *out)
{
    *out = (struct drafted){0};
    for (size_t height = 0; height < writer->levels.count; height++) {
        struct index_level *level = writer->levels.items[height];
        if (height + 1 == writer->levels.count && level->span_count == 1) {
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
