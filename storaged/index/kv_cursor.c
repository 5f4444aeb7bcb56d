/* Walks the entries of a RocksDB in the order of their keys. */
#include "storaged/index/kv_private.h"

static void load_entry(struct kv_cursor *cursor)
{
    cursor->valid = rocksdb_iter_valid(cursor->iterator);
    if (!cursor->valid)
        return;
    cursor->key.data = (const uint8_t *)rocksdb_iter_key(cursor->iterator, &cursor->key.size);
    cursor->value.data = (const uint8_t *)rocksdb_iter_value(cursor->iterator, &cursor->value.size);
    cursor->valid = slice_starts_with(cursor->key, cursor->shared);
}

struct kv_cursor kv_seek(struct kv *kv, struct slice from, size_t shared, bool backwards)
{
    struct kv_cursor cursor = {kv,
                               rocksdb_create_iterator(kv->db, kv->reading),
                               {from.data, shared},
                               .backwards = backwards};
    WATCHED(kv, (backwards ? rocksdb_iter_seek_for_prev : rocksdb_iter_seek)(
                    cursor.iterator, (const char *)from.data, from.size));
    load_entry(&cursor);
    return cursor;
}

struct kv_cursor kv_scan(struct kv *kv, struct slice from, size_t shared)
{
    return kv_seek(kv, from, shared, false);
}

static void kv_step(struct kv_cursor *cursor)
{
    WATCHED(cursor->kv,
            (cursor->backwards ? rocksdb_iter_prev : rocksdb_iter_next)(cursor->iterator));
    load_entry(cursor);
}

bool kv_next(struct kv_cursor *cursor)
{
    if (cursor->code != OK || cursor->stop)
        return false;
    if (cursor->has_begun)
        kv_step(cursor);
    cursor->has_begun = true;
    return cursor->valid;
}

status kv_cursor_end(struct kv_cursor *cursor)
{
    char *message = NULL;
    rocksdb_iter_get_error(cursor->iterator, &message);
    rocksdb_iter_destroy(cursor->iterator);
    TRY(kv_check_read(cursor->kv, message));
    return cursor->code;
}

static bool is_before(const struct kv_cursor *cursor, struct slice key)
{
    return cursor->valid && slice_compare(cursor->key, key) < 0;
}

status kv_find(struct kv_finder *finder, struct slice key, struct buffer *value, bool *found)
{
    const unsigned steps_like_a_seek = 6, seeks_if_sparse = 4, gets_if_sparse = 128;
    struct kv_cursor *cursor = &finder->cursor;
    if (finder->seeks_in_a_row == seeks_if_sparse) {
        finder->seeks_in_a_row = 0;
        finder->gets_left = gets_if_sparse;
    }
    if (finder->gets_left) {
        finder->gets_left--;
        return kv_get(cursor->kv, key, value, found);
    }
    if (!cursor->iterator)
        *cursor = kv_scan(cursor->kv, key, 0);
    for (unsigned steps = 0; steps < steps_like_a_seek && is_before(cursor, key); steps++)
        kv_step(cursor);
    if (is_before(cursor, key) || slice_compare(key, buffer_slice(&finder->last)) < 0) {
        WATCHED(cursor->kv, rocksdb_iter_seek(cursor->iterator, (const char *)key.data, key.size));
        load_entry(cursor);
        finder->seeks_in_a_row++;
    } else {
        finder->seeks_in_a_row = 0;
    }
    buffer_clear(&finder->last);
    buffer_put(&finder->last, key.data, key.size);
    buffer_clear(value);
    *found = cursor->valid && slice_compare(cursor->key, key) == 0;
    if (*found)
        buffer_put(value, cursor->value.data, cursor->value.size);
    char *message = NULL;
    if (!cursor->valid)
        rocksdb_iter_get_error(cursor->iterator, &message);
    TRY(kv_check_read(cursor->kv, message));
    TRY(buffer_status(&finder->last));
    return buffer_status(value);
}

void kv_finder_end(struct kv_finder *finder)
{
    if (finder->cursor.iterator)
        rocksdb_iter_destroy(finder->cursor.iterator);
    buffer_free(&finder->last);
}
