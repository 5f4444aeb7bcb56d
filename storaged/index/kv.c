/* Opens RocksDB, writes to it, and deals with its failures. */
#include "storaged/index/kv_private.h"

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

enum {
    ENTRIES_PER_COPY = 4096
};

/* RocksDB's C interface reports errors only as text. This frees it. */
static status status_of(char *message)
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
    if (code == ERR_MEMORY)
        error_set("cannot use the index: " TOO_MANY_FILES);
    else
        error_set("index: %s", message);
    rocksdb_free(message);
    return code;
}

/* The thread's message is the cause. */
static void worsen(struct kv *kv, enum kv_state state)
{
    monitor_lock(kv->monitor);
    if (state > kv->state) {
        kv->cause.code = OK;
        error_keep(&kv->cause, ERR_IO);
        kv->state = state;
    }
    monitor_unlock(kv->monitor);
}

/* Neither ERR_CORRUPT nor ERR_FULL, which to callers would be about their data and their disks. */
static status fail(struct kv *kv, status code, enum kv_state state)
{
    worsen(kv, code == ERR_CORRUPT ? KV_DAMAGED : state);
    return code == ERR_CORRUPT
               ? error_wrap(ERR_IO, "the index is damaged, and is rebuilt when it is next opened")
               : ERR_IO;
}

status kv_check_read(struct kv *kv, char *message)
{
    status code = status_of(message);
    return code == OK || code == ERR_MEMORY ? code : fail(kv, code, KV_UNREADABLE);
}

/* With `memory`, the path names nothing on the disk. */
static status open_db(const char *path, rocksdb_env_t *memory, rocksdb_t **out)
{
    char *message = NULL;
    rocksdb_options_t *defaults = rocksdb_options_create(), *options = rocksdb_options_create();
    rocksdb_get_options_from_string(defaults, settings, options, &message);
    if (memory)
        rocksdb_options_set_env(options, memory);
    *out = message ? NULL : rocksdb_open(options, path, &message);
    rocksdb_options_destroy(options);
    rocksdb_options_destroy(defaults);
    return status_of(message);
}

static status open_in_memory(struct kv *kv, rocksdb_t **out)
{
    kv->memory = rocksdb_create_mem_env();
    return open_db("/index", kv->memory, out);
}

status kv_open(const struct env *env, const char *path, struct kv **out)
{
    struct kv *kv = calloc(1, sizeof *kv);
    if (!kv)
        return error_memory();
    kv->env = env;
    kv->path = path ? strdup(path) : NULL;
    kv->most_moved_bytes = UINT64_MAX;
    kv->changing = monitor_new(env);
    kv->monitor = monitor_new(env);
    kv->reading = rocksdb_readoptions_create();
    kv->writing = rocksdb_writeoptions_create();
    rocksdb_writeoptions_disable_WAL(kv->writing, 1);

    rocksdb_t *db = NULL;
    status code = (kv->path || !path) && kv->changing && kv->monitor ? OK : error_memory();
    if (code == OK)
        code = path ? open_db(path, NULL, &db) : open_in_memory(kv, &db);
    kv->db = db;
    if (code != OK) {
        kv_close(kv);
        return code;
    }
    *out = kv;
    return OK;
}

void kv_limit_move(struct kv *kv, uint64_t most_bytes)
{
    kv->most_moved_bytes = most_bytes;
}

void kv_close(struct kv *kv)
{
    if (!kv)
        return;
    if (kv->db)
        rocksdb_close(kv->db);
    if (kv->left_db)
        rocksdb_close(kv->left_db);
    if (kv->memory)
        rocksdb_env_destroy(kv->memory);
    rocksdb_readoptions_destroy(kv->reading);
    rocksdb_writeoptions_destroy(kv->writing);
    monitor_free(kv->changing);
    monitor_free(kv->monitor);
    free(kv->path);
    free(kv);
}

status kv_destroy(const char *path)
{
    char *message = NULL;
    rocksdb_options_t *options = rocksdb_options_create();
    rocksdb_destroy_db(options, path, &message);
    rocksdb_options_destroy(options);
    return status_of(message);
}

/* Opening a new database writes, syncs and renames several files. */
status kv_try_folder(const char *path)
{
    rocksdb_t *db;
    TRY(kv_destroy(path));
    TRY(open_db(path, NULL, &db));
    rocksdb_close(db);
    return kv_destroy(path);
}

enum kv_state kv_state(struct kv *kv, struct error *cause)
{
    if (!cause)
        return kv->state;
    monitor_lock(kv->monitor);
    enum kv_state state = kv->state;
    if (state != KV_SOUND)
        *cause = kv->cause;
    monitor_unlock(kv->monitor);
    return state;
}

unsigned kv_check_stall(struct kv *kv)
{
    return stall_check(&kv->calls);
}

uint64_t kv_size(struct kv *kv)
{
    uint64_t size;
    return rocksdb_property_int(kv->db, "rocksdb.total-sst-files-size", &size) == 0 ? size : 0;
}

status kv_get(struct kv *kv, struct slice key, struct buffer *value, bool *found)
{
    char *message = NULL;
    rocksdb_pinnableslice_t *pinned;
    WATCHED(kv, pinned = rocksdb_get_pinned(kv->db, kv->reading, (const char *)key.data, key.size,
                                            &message));
    buffer_clear(value);
    if (found)
        *found = pinned != NULL;
    if (pinned) {
        size_t size;
        const char *data = rocksdb_pinnableslice_value(pinned, &size);
        buffer_put(value, data, size);
        rocksdb_pinnableslice_destroy(pinned);
    }
    TRY(kv_check_read(kv, message));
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

static status write_batch(struct kv *kv, rocksdb_t *db, struct kv_batch *batch)
{
    char *message = NULL;
    WATCHED(kv, rocksdb_write(db, kv->writing, native(batch), &message));
    return status_of(message);
}

static status copy_entries(struct kv *kv, rocksdb_t *to)
{
    struct kv_batch *batch = kv_batch_new();
    struct kv_cursor at = kv_scan(kv, (struct slice){(const uint8_t *)"", 0}, 0);
    while (kv_next(&at)) {
        kv_batch_put(batch, at.key, at.value);
        if (rocksdb_writebatch_count(native(batch)) == ENTRIES_PER_COPY) {
            at.code = write_batch(kv, to, batch);
            rocksdb_writebatch_clear(native(batch));
        }
    }
    status code = kv_cursor_end(&at);
    if (code == OK)
        code = write_batch(kv, to, batch);
    rocksdb_writebatch_destroy(native(batch));
    return code;
}

static bool move_to_memory(struct kv *kv)
{
    rocksdb_t *copy;
    if (kv->memory || kv_size(kv) > kv->most_moved_bytes || open_in_memory(kv, &copy) != OK)
        return false;
    if (copy_entries(kv, copy) != OK) {
        rocksdb_close(copy);
        return false;
    }
    kv->left_db = atomic_exchange(&kv->db, copy);
    return true;
}

/* With `changing` held, after a write has failed. OK means that writes work again. */
static status recover(struct kv *kv, status code)
{
    struct error cause = {0};
    error_keep(&cause, code);
    bool has_moved = code != ERR_CORRUPT && move_to_memory(kv);
    (void)error_raise(&cause);
    if (!has_moved) {
        error_keep(&kv->write_failure, fail(kv, code, KV_UNWRITABLE));
        return error_raise(&kv->write_failure);
    }
    worsen(kv, KV_MOVED);
    env_log(kv->env, LOG_WARNING, "keeping %s in memory for now (%s)%s", kv->path, cause.message,
            code == ERR_MEMORY ? "" : "; " KV_FOLDER_ADVICE);
    return OK;
}

/* With `changing` held. No batch may follow one that was lost. */
static status commit(struct kv *kv, struct kv_batch *batch)
{
    if (kv->write_failure.code != OK)
        return error_raise(&kv->write_failure);
    for (status code; (code = write_batch(kv, kv->db, batch)) != OK;)
        TRY(recover(kv, code));
    return OK;
}

status kv_commit(struct kv *kv, struct kv_batch *batch, status code)
{
    if (code == OK) {
        monitor_lock(kv->changing);
        code = commit(kv, batch);
        monitor_unlock(kv->changing);
    }
    rocksdb_writebatch_destroy(native(batch));
    return code;
}

status kv_flush(struct kv *kv)
{
    char *message = NULL;
    rocksdb_t *db = kv->db;
    rocksdb_flushoptions_t *options = rocksdb_flushoptions_create();
    WATCHED(kv, rocksdb_flush(db, options, &message));
    rocksdb_flushoptions_destroy(options);
    status code = status_of(message);
    if (code == OK)
        return OK;
    monitor_lock(kv->changing);
    code = kv->db == db ? recover(kv, code) : OK;
    monitor_unlock(kv->changing);
    return code;
}
