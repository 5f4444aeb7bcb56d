/* These tables of the index hold a summary of each synchrun.
 *
 * A synchrun is entered under the prefix of the record that brought it. So a chain consists of the
 * entries under its own prefix and under each that it was split from. If several have one position,
 * the longest prefix wins. */
#include "storaged/index/index_private.h"

#include <stdlib.h>

static status summary_take(struct slice key, struct slice value, struct summary *out)
{
    struct cursor in = cursor_over(value);
    out->previous = cursor_u64(&in);
    out->kind = cursor_u8(&in);
    out->classes = cursor_bounded(&in, UINT32_MAX);
    out->row_count = cursor_bounded(&in, UINT32_MAX);
    out->record_size = cursor_bounded(&in, UINT32_MAX);
    out->term_table = (struct slice){in.data, in.left};
    if (in.failed || key.size != POSITION_KEY_BYTES)
        return index_malformed();
    out->position = load_u64(key.data + CHAIN_KEY_BYTES);
    return OK;
}

static status enter(struct index *index, struct kv_batch *batch, struct buffer *value,
                    const struct record_header *header, struct slice table)
{
    struct index_key key;
    struct slice name =
        key_of_position(&key, TABLE_SYNCHRUNS, header->id.prefix, header->id.position);
    struct summary known = {0};
    bool is_known;
    TRY(kv_get(index->kv, name, value, &is_known));
    if (is_known)
        TRY(summary_take(name, buffer_slice(value), &known));
    if (is_known && known.row_count <= header->row_count)
        return OK;

    buffer_clear(value);
    buffer_put_u64(value, header->previous);
    buffer_put_u8(value, header->kind);
    buffer_put_varint(value, header->classes);
    buffer_put_varint(value, header->row_count);
    buffer_put_varint(value, record_size(header));
    if (header->kind == RECORD_TERM)
        buffer_put(value, table.data, table.size);
    if (header->kind == RECORD_NOTES)
        buffer_put(value, table.data, MIN(table.size, 9));
    TRY(buffer_status(value));
    kv_batch_put(batch, name, buffer_slice(value));
    if (header->kind == RECORD_TERM || header->kind == RECORD_NOTES) {
        key.bytes[0] = header->kind == RECORD_TERM ? TABLE_TERMS : TABLE_NOTES;
        kv_batch_put(batch, name, buffer_slice(value));
    }
    if (header->kind == RECORD_DEATHS)
        return index_add_ranges(index, 0, header->id.prefix, table);
    if (header->kind == RECORD_NOTES)
        return index_add_notes(index, batch, header->id.prefix, table);
    if (header->kind == RECORD_MARKS)
        return index_add_marks(index, header->id.position, table);
    return is_known ? OK : index_add_rows(index, batch, header, table);
}

status index_add_synchrun(struct index *index, struct kv_batch *batch,
                          const struct record_header *header, struct slice table)
{
    SCOPED_BUFFER value = {0};
    return enter(index, batch, &value, header, table);
}

status index_add_table(struct index *index, const struct record_header *header, struct slice table)
{
    struct kv_batch *batch = kv_batch_new();
    monitor_lock(index->writing);
    status code = kv_commit(index->kv, batch, index_add_synchrun(index, batch, header, table));
    monitor_unlock(index->writing);
    return code;
}

/* What stands under one prefix. */
struct prefix_cursor {
    struct index_key from;
    struct kv_cursor cursor;
};

static int compare_positions(const struct prefix_cursor *a, const struct prefix_cursor *b)
{
    int order = slice_compare(
        (struct slice){a->cursor.key.data + CHAIN_KEY_BYTES, a->cursor.key.size - CHAIN_KEY_BYTES},
        (struct slice){b->cursor.key.data + CHAIN_KEY_BYTES, b->cursor.key.size - CHAIN_KEY_BYTES});
    return a->cursor.backwards ? -order : order;
}

static status merge(struct prefix_cursor *cursors, size_t count, summary_visit visit, void *context)
{
    for (bool stop = false; !stop;) {
        struct prefix_cursor *next = NULL;
        for (size_t i = 0; i < count; i++)
            if (cursors[i].cursor.valid && (!next || compare_positions(&cursors[i], next) <= 0))
                next = &cursors[i];
        if (!next)
            break;
        struct summary summary;
        TRY(summary_take(next->cursor.key, next->cursor.value, &summary));
        TRY(visit(context, &summary, &stop));
        for (struct prefix_cursor *each = cursors; !stop && each <= next; each++)
            if (each->cursor.valid && compare_positions(each, next) == 0)
                kv_next(&each->cursor);
    }
    return OK;
}

status index_walk(struct index *index, struct prefix prefix, uint64_t from,
                  enum walk_direction walk, summary_visit visit, void *context)
{
    enum table table = walk == WALK_TERMS_BACKWARDS   ? TABLE_TERMS
                       : walk == WALK_NOTES_BACKWARDS ? TABLE_NOTES
                                                      : TABLE_SYNCHRUNS;
    size_t count = prefix.length + 1u;
    struct prefix_cursor *cursors = malloc(count * sizeof *cursors);
    if (!cursors)
        return error_memory();
    for (unsigned i = 0; i < count; i++) {
        struct slice start =
            key_of_position(&cursors[i].from, table, prefix_ancestor(prefix, i), from);
        cursors[i].cursor = kv_seek(index->kv, start, CHAIN_KEY_BYTES, walk != WALK_FORWARDS);
        kv_next(&cursors[i].cursor);
    }
    status code = merge(cursors, count, visit, context);
    for (size_t i = 0; i < count; i++) {
        status ended = kv_cursor_end(&cursors[i].cursor);
        code = ended != OK ? ended : code;
    }
    free(cursors);
    return code;
}

static status keep_first(void *context, const struct summary *summary, bool *stop)
{
    struct summary *out = context;
    *out = *summary;
    out->term_table = (struct slice){0};
    *stop = true;
    return OK;
}

status index_nearest(struct index *index, struct prefix prefix, uint64_t from,
                     enum walk_direction walk, struct summary *out)
{
    *out = (struct summary){0};
    return index_walk(index, prefix, from, walk, keep_first, out);
}
