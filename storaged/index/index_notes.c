/* These tables of the index hold the counts of blocks, and the marks. */
#include "gc/count/count_note.h"
#include "storaged/index/index_private.h"

#include <stdlib.h>

static struct slice key_of_count(struct index_key *key, const struct address *address)
{
    return key_start(key, TABLE_COUNTS, address_slice(address));
}

/* A block has an attempt id and a count for each note of it. A note from a list of all counts
 * replaces the older ones. */
static status add_count(struct index *index, struct kv_batch *batch, struct cursor *entries,
                        uint64_t attempt_id, bool replaces, struct buffer values[2])
{
    struct address address;
    struct index_key key;
    address_take(entries, &address);
    uint64_t noted = cursor_varint(entries);
    if (entries->failed)
        return error_new(ERR_CORRUPT, "a record of counts is malformed");
    TRY(kv_get(index->kv, key_of_count(&key, &address), &values[0], NULL));
    buffer_clear(&values[1]);
    for (struct cursor in = cursor_over(buffer_slice(&values[0])); in.left && !in.failed;) {
        uint64_t old_attempt = cursor_varint(&in), old = cursor_varint(&in);
        if (old_attempt > attempt_id || (old_attempt < attempt_id && !replaces)) {
            buffer_put_varint(&values[1], old_attempt);
            buffer_put_varint(&values[1], old);
        }
    }
    buffer_put_varint(&values[1], attempt_id);
    buffer_put_varint(&values[1], noted);
    TRY(buffer_status(&values[1]));
    kv_batch_put(batch, key_of_count(&key, &address), buffer_slice(&values[1]));
    return OK;
}

status index_add_notes(struct index *index, struct kv_batch *batch, struct prefix prefix,
                       struct slice table)
{
    struct cursor in = cursor_over(table);
    uint64_t attempt_id = cursor_u64(&in);
    uint8_t kind = cursor_u8(&in);
    if (in.failed) /* the record is dead, and compaction has emptied it */
        return OK;
    if (kind == NOTE_RANGES)
        return index_add_ranges(index, attempt_id, prefix, (struct slice){in.data, in.left});
    if (kind != NOTE_COUNTS && kind != NOTE_ALL_COUNTS)
        return error_new(ERR_NEWER, "a record has notes of kind %u, and needs a newer Sherd", kind);
    struct buffer values[2] = {{0}, {0}};
    status code = OK;
    while (code == OK && in.left)
        code = add_count(index, batch, &in, attempt_id, kind == NOTE_ALL_COUNTS, values);
    buffer_free(&values[0]);
    buffer_free(&values[1]);
    return code;
}

/* Sets `newest` to the highest attempt id there is, whether it was committed or not. */
static status choose_count(struct slice value, const struct map *map, uint64_t floor,
                           uint64_t *noted, uint64_t *newest)
{
    struct cursor in = cursor_over(value);
    *noted = *newest = 0;
    for (uint64_t best = 0; in.left && !in.failed;) {
        uint64_t attempt_id = cursor_varint(&in), each = cursor_varint(&in);
        *newest = MAX(*newest, attempt_id);
        if (attempt_id > best && attempt_id >= floor && map_has_committed(map, attempt_id)) {
            best = attempt_id;
            *noted = each;
        }
    }
    return in.failed ? index_malformed() : OK;
}

status index_find_count(struct index *index, struct kv_finder *finder,
                        const struct address *address, const struct map *map, uint64_t floor,
                        struct buffer *scratch, uint64_t *noted)
{
    struct index_key key;
    bool found;
    uint64_t newest;
    finder->cursor.kv = index->kv;
    TRY(kv_find(finder, key_of_count(&key, address), scratch, &found));
    return choose_count(buffer_slice(scratch), map, floor, noted, &newest);
}

static status visit_count(struct index *index, struct kv_cursor *at, const struct map *map,
                          const Pb__Supernode *supernode, count_visit visit, void *context)
{
    struct cursor in = cursor_over((struct slice){at->key.data + 1, at->key.size - 1});
    struct address address;
    uint64_t noted = 0, newest = 0, floor = supernode->counts_floor;
    address_take(&in, &address);
    TRY(in.failed ? index_malformed() : choose_count(at->value, map, floor, &noted, &newest));
    if ((at->stop = !prefix_covers(supernode_prefix(supernode), route_of_address(&address))))
        return OK;
    if (newest < floor)
        return index_delete_if_unchanged(index, at->key, at->value);
    return noted ? visit(context, &address, noted) : OK;
}

status index_walk_counts(struct index *index, const struct map *map, const Pb__Supernode *supernode,
                         count_visit visit, void *context)
{
    static const uint8_t variants[] = {0, KIND_ROUTED};
    for (size_t i = 0; i < COUNT_OF(variants); i++) {
        struct index_key key;
        uint8_t first[9] = {(uint8_t)(map_settings(map)->hash | variants[i])};
        store_u64(first + 1, supernode->prefix_bits);
        struct kv_cursor at = kv_scan(
            index->kv, key_start(&key, TABLE_COUNTS, (struct slice){first, sizeof first}), 2);
        while (kv_next(&at))
            at.code = visit_count(index, &at, map, supernode, visit, context);
        TRY(kv_cursor_end(&at));
    }
    return OK;
}

static status add_mark(struct index *index, uint64_t position, const struct mark *mark,
                       struct buffer *value)
{
    struct index_key key;
    uint8_t when[20];
    store_u64(when, (uint64_t)mark->time_ns);
    store_u64(when + 8, position);
    store_u32(when + 16, crc32c(0, mark->key.data, mark->key.size));
    buffer_clear(value);
    mark_put(value, mark);
    TRY(buffer_status(value));
    TRY(index_set(index, key_start(&key, TABLE_LOG, (struct slice){when, sizeof when}),
                  &(struct slice){value->data, value->size}));
    if (mark->kind == MARK_EVENT)
        return OK;
    TRY(kv_get(index->kv, key_start(&key, TABLE_MARKS, mark->key), value, NULL));
    buffer_put_varint(value, position);
    buffer_put_u8(value, mark->kind);
    buffer_put_varint(value, (uint64_t)mark->until_seconds);
    TRY(buffer_status(value));
    return index_set(index, key_start(&key, TABLE_MARKS, mark->key),
                     &(struct slice){value->data, value->size});
}

status index_add_marks(struct index *index, uint64_t position, struct slice table)
{
    SCOPED_BUFFER value = {0};
    status code = OK;
    for (struct cursor in = cursor_over(table); code == OK && in.left;) {
        struct mark mark;
        mark_take(&in, &mark);
        code = in.failed ? error_new(ERR_CORRUPT, "a record of marks is malformed")
                         : add_mark(index, position, &mark, &value);
    }
    return code;
}

status index_walk_marks(struct index *index, struct slice root_key, mark_visit visit, void *context)
{
    struct index_key key;
    SCOPED_BUFFER value = {0};
    bool stop = false;
    status code = kv_get(index->kv, key_start(&key, TABLE_MARKS, root_key), &value, NULL);
    for (struct cursor in = cursor_over(buffer_slice(&value)); code == OK && in.left && !stop;) {
        uint64_t position = cursor_varint(&in);
        struct mark mark = {.kind = cursor_u8(&in), .key = root_key};
        mark.until_seconds = (int64_t)cursor_varint(&in);
        code = in.failed ? index_malformed() : visit(context, position, &mark, &stop);
    }
    return code;
}

status index_walk_log(struct index *index, uint64_t from_ns, mark_visit visit, void *context)
{
    struct index_key key;
    uint8_t from[8];
    store_u64(from, from_ns);
    struct kv_cursor at =
        kv_scan(index->kv, key_start(&key, TABLE_LOG, (struct slice){from, sizeof from}), 1);
    while (kv_next(&at)) {
        struct cursor in = cursor_over(at.value);
        struct mark mark;
        mark_take(&in, &mark);
        at.code = in.failed || at.key.size < 17
                      ? index_malformed()
                      : visit(context, load_u64(at.key.data + 9), &mark, &at.stop);
    }
    return kv_cursor_end(&at);
}
