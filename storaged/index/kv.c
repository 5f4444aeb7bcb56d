#include "storaged/index/kv.h"

#include <rocksdb/c.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

/* Filters and block indexes live in the cache, in pieces, so that memory does not follow the size
 * of the store. Nothing is preallocated, and digests do not compress. */
static const char settings[] =
    "create_if_missing=true;compression=kNoCompression;allow_fallocate=false;"
    "write_buffer_size=8388608;max_write_buffer_number=2;"
    "memtable_whole_key_filtering=true;memtable_prefix_bloom_size_ratio=0.02;"
    "level_compaction_dynamic_level_bytes=true;"
    "max_open_files=128;max_file_opening_threads=1;max_background_jobs=2;"
    "keep_log_file_num=1;info_log_level=HEADER_LEVEL;stats_dump_period_sec=0;"
    "stats_persist_period_sec=0;skip_stats_update_on_db_open=true;"
    "block_based_table_factory={filter_policy=bloomfilter:10:false;block_cache=12M;"
    "index_type=kTwoLevelIndexSearch;partition_filters=true;cache_index_and_filter_blocks=true;"
    "pin_l0_filter_and_index_blocks_in_cache=true;data_block_index_type=kDataBlockBinaryAndHash;"
    "block_restart_interval=8}";

struct kv {
    rocksdb_t *db;
    rocksdb_env_t *memory;
    rocksdb_readoptions_t *reading;
    rocksdb_writeoptions_t *writing;
    atomic_bool damaged;
};

/* RocksDB's C interface reports errors only as text. This frees it. */
static status check(struct kv *kv, char *message)
{
    if (!message)
        return OK;
    status code = ERR_IO;
    if (strstr(message, "No space left") || strstr(message, "quota exceeded"))
        code = ERR_FULL;
    else if (strstr(message, "Too many open files"))
        code = ERR_MEMORY;
    else if (strstr(message, "While lock file") || strstr(message, "lock hold by current"))
        code = ERR_RETRY;
    else if (strncmp(message, "Corruption", strlen("Corruption")) == 0)
        code = ERR_CORRUPT;
    if (code == ERR_CORRUPT && kv) {
        /* Not ERR_CORRUPT: to callers that would mean that their data is lost. */
        atomic_store(&kv->damaged, true);
        code = ERR_IO;
        error_set("the index is damaged, and is rebuilt when the store is next opened (%s)",
                  message);
    } else if (code == ERR_MEMORY) {
        error_set("cannot use the index: " TOO_MANY_FILES);
    } else {
        error_set("index: %s", message);
    }
    rocksdb_free(message);
    return code;
}

status kv_open(const char *path, struct kv **out)
{
    struct kv *kv = calloc(1, sizeof *kv);
    if (!kv)
        return error_memory();
    kv->reading = rocksdb_readoptions_create();
    kv->writing = rocksdb_writeoptions_create();
    rocksdb_writeoptions_disable_WAL(kv->writing, 1);

    char *message = NULL;
    rocksdb_options_t *defaults = rocksdb_options_create(), *options = rocksdb_options_create();
    rocksdb_get_options_from_string(defaults, settings, options, &message);
    if (!path) {
        kv->memory = rocksdb_create_mem_env();
        rocksdb_options_set_env(options, kv->memory);
    }
    if (!message)
        kv->db = rocksdb_open(options, path ? path : "/index", &message);
    rocksdb_options_destroy(options);
    rocksdb_options_destroy(defaults);
    status code = check(NULL, message);
    if (code != OK) {
        kv_close(kv);
        return code;
    }
    *out = kv;
    return OK;
}

void kv_close(struct kv *kv)
{
    if (!kv)
        return;
    if (kv->db)
        rocksdb_close(kv->db);
    if (kv->memory)
        rocksdb_env_destroy(kv->memory);
    rocksdb_readoptions_destroy(kv->reading);
    rocksdb_writeoptions_destroy(kv->writing);
    free(kv);
}

status kv_destroy(const char *path)
{
    char *message = NULL;
    rocksdb_options_t *options = rocksdb_options_create();
    rocksdb_destroy_db(options, path, &message);
    rocksdb_options_destroy(options);
    return check(NULL, message);
}

bool kv_is_damaged(const struct kv *kv)
{
    return atomic_load(&kv->damaged);
}

uint64_t kv_size(struct kv *kv)
{
    uint64_t size;
    return rocksdb_property_int(kv->db, "rocksdb.total-sst-files-size", &size) == 0 ? size : 0;
}

status kv_get(struct kv *kv, struct slice key, struct buffer *value, bool *found)
{
    char *message = NULL;
    rocksdb_pinnableslice_t *pinned =
        rocksdb_get_pinned(kv->db, kv->reading, (const char *)key.data, key.size, &message);
    buffer_clear(value);
    if (found)
        *found = pinned != NULL;
    if (pinned) {
        size_t size;
        const char *data = rocksdb_pinnableslice_value(pinned, &size);
        buffer_put(value, data, size);
        rocksdb_pinnableslice_destroy(pinned);
    }
    TRY(check(kv, message));
    return buffer_status(value);
}

static rocksdb_writebatch_t *native(struct kv_batch *batch)
{
    return (rocksdb_writebatch_t *)batch;
}

struct kv_batch *kv_batch_new(void)
{
    return (struct kv_batch *)rocksdb_writebatch_create();
}

void kv_batch_put(struct kv_batch *batch, struct slice key, struct slice value)
{
    rocksdb_writebatch_put(native(batch), (const char *)key.data, key.size,
                           (const char *)value.data, value.size);
}

void kv_batch_delete(struct kv_batch *batch, struct slice key)
{
    rocksdb_writebatch_delete(native(batch), (const char *)key.data, key.size);
}

status kv_commit(struct kv *kv, struct kv_batch *batch, status code)
{
    char *message = NULL;
    if (code == OK)
        rocksdb_write(kv->db, kv->writing, native(batch), &message);
    rocksdb_writebatch_destroy(native(batch));
    return code == OK ? check(kv, message) : code;
}

status kv_flush(struct kv *kv)
{
    char *message = NULL;
    rocksdb_flushoptions_t *options = rocksdb_flushoptions_create();
    rocksdb_flush(kv->db, options, &message);
    rocksdb_flushoptions_destroy(options);
    return check(kv, message);
}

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
    (backwards ? rocksdb_iter_seek_for_prev
               : rocksdb_iter_seek)(cursor.iterator, (const char *)from.data, from.size);
    load_entry(&cursor);
    return cursor;
}

struct kv_cursor kv_scan(struct kv *kv, struct slice from, size_t shared)
{
    return kv_seek(kv, from, shared, false);
}

static void kv_step(struct kv_cursor *cursor)
{
    (cursor->backwards ? rocksdb_iter_prev : rocksdb_iter_next)(cursor->iterator);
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
    TRY(check(cursor->kv, message));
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
        rocksdb_iter_seek(cursor->iterator, (const char *)key.data, key.size);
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
    TRY(check(cursor->kv, message));
    TRY(buffer_status(&finder->last));
    return buffer_status(value);
}

void kv_finder_end(struct kv_finder *finder)
{
    if (finder->cursor.iterator)
        rocksdb_iter_destroy(finder->cursor.iterator);
    buffer_free(&finder->last);
}
