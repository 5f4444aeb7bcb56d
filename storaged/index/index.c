/* This file opens the index, starting afresh if it is damaged, and builds its keys. */
#include "storaged/index/index_private.h"

#include <stdlib.h>
#include <string.h>

enum {
    INDEX_VERSION = 4
};

/* An index up to this size is checked whole when it opens, which takes a few milliseconds. */
static const uint64_t check_limit_bytes = 16 * MIB;

static const char folder_is_away[] = "the index's folder hangs, or is gone";

struct slice key_start(struct index_key *key, enum table table, struct slice rest)
{
    ASSERT(rest.size < sizeof key->bytes);
    key->bytes[0] = table;
    if (rest.size)
        memcpy(key->bytes + 1, rest.data, rest.size);
    key->size = 1 + rest.size;
    return (struct slice){key->bytes, key->size};
}

struct slice key_add_u32(struct index_key *key, uint32_t value)
{
    store_u32(key->bytes + key->size, value);
    key->size += 4;
    return (struct slice){key->bytes, key->size};
}

struct slice key_of_position(struct index_key *key, enum table table, struct prefix prefix,
                             uint64_t position)
{
    uint8_t rest[POSITION_KEY_BYTES - 1];
    store_u64(rest, prefix.bits);
    rest[8] = prefix.length;
    store_u64(rest + 9, position);
    return key_start(key, table, (struct slice){rest, sizeof rest});
}

struct slice key_of_container(struct index_key *key, enum table table, uint32_t disk, uint64_t id)
{
    uint8_t rest[12];
    store_u32(rest, disk);
    store_u64(rest + 4, id);
    return key_start(key, table, (struct slice){rest, sizeof rest});
}

status index_malformed(void)
{
    return error_new(ERR_IO, "an entry of the index is malformed; delete the index to rebuild it");
}

/* RocksDB verifies the checksum of all that it reads. */
static status read_all(struct kv *kv)
{
    struct kv_cursor at = kv_scan(kv, (struct slice){(const uint8_t *)"", 0}, 0);
    while (kv_next(&at))
        ;
    return kv_cursor_end(&at);
}

/* Marks a new index as this store's, or checks that an old one is. */
static status claim(struct kv *kv, const struct map *map, bool checks_all)
{
    uint8_t identity[1 + ID_BYTES + 8] = {INDEX_VERSION};
    memcpy(identity + 1, map_header(map)->store_id.data, ID_BYTES);
    store_u64(identity + 1 + ID_BYTES,
              map_header(map)->n_forks ? map_header(map)->forks[0]->epoch : map_header(map)->epoch);
    struct slice ours = {identity, sizeof identity};

    struct index_key key;
    struct slice name = key_start(&key, TABLE_VERSION, (struct slice){0});
    SCOPED_BUFFER stored = {0};
    bool found;
    status code = kv_get(kv, name, &stored, &found);
    if (code == OK && found && slice_compare(buffer_slice(&stored), ours) != 0)
        code = error_new(ERR_CORRUPT, "it belongs to another store or version");
    if (code == OK && !found) {
        struct kv_batch *batch = kv_batch_new();
        kv_batch_put(batch, name, ours);
        code = kv_commit(kv, batch, OK);
    }
    return code == OK && (checks_all || kv_size(kv) <= check_limit_bytes) ? read_all(kv) : code;
}

static status open_kv(struct index *index, const struct map *map, struct index_policy policy)
{
    struct kv *kv;
    TRY(kv_open(index->env, index->path, &kv));
    if (policy.most_moved_bytes)
        kv_limit_move(kv, policy.most_moved_bytes);
    status code = claim(kv, map, policy.checks_all);
    if (code == OK)
        index->kv = kv;
    else
        kv_close(kv);
    return code;
}

status index_open(const struct env *env, const char *path, const struct map *map,
                  struct index_policy policy, struct index **out)
{
    path = policy.shuns_folder ? NULL : path;
    if (!path && policy.needs_folder)
        return error_new(ERR_IO, "%s", folder_is_away);
    struct index *index = calloc(1, sizeof *index);
    if (!index)
        return error_memory();
    index->env = env;
    index->path = path ? strdup(path) : NULL;
    index->width = map_width(map);
    index->writing = monitor_new(env);
    index->recent_places_lock = monitor_new(env);
    status code = (index->path || !path) && index->writing && index->recent_places_lock
                      ? open_kv(index, map, policy)
                      : error_memory();
    if (path && code != OK && code != ERR_FULL && code != ERR_MEMORY && code != ERR_RETRY) {
        struct error cause = {0};
        error_keep(&cause, code);
        code = kv_destroy(path);
        if (code == OK)
            code = open_kv(index, map, policy);
        if (code == OK)
            env_log(env, LOG_WARNING, "rebuilding the index from the disks: %s", cause.message);
    }
    if (!path)
        error_keep(&index->folder_failure, error_new(ERR_IO, "%s", folder_is_away));
    if (path && !policy.needs_folder && code != OK && code != ERR_MEMORY && code != ERR_RETRY) {
        error_keep(&index->folder_failure, code);
        env_log(env, LOG_WARNING, "keeping %s in memory for now (%s); " KV_FOLDER_ADVICE, path,
                error_message());
        free(index->path);
        index->path = NULL;
        code = open_kv(index, map, policy);
    }
    struct index_key key;
    bool has_deaths = false;
    if (code == OK)
        code = index_has_any(index, key_start(&key, TABLE_DEATHS, (struct slice){0}), &has_deaths);
    atomic_store(&index->has_deaths, has_deaths);
    if (code != OK) {
        index_close(index);
        return code;
    }
    *out = index;
    return OK;
}

void index_close(struct index *index)
{
    if (!index)
        return;
    /* A sector that cannot be read would otherwise fail every later process too. */
    enum kv_state state = index->kv ? kv_state(index->kv, NULL) : KV_SOUND;
    bool damaged = state == KV_DAMAGED || (state == KV_UNREADABLE && read_all(index->kv) == ERR_IO);
    kv_close(index->kv);
    if (damaged && index->path && kv_destroy(index->path) != OK)
        env_log(index->env, LOG_WARNING, "delete the damaged %s: %s", index->path, error_message());
    monitor_free(index->writing);
    monitor_free(index->recent_places_lock);
    free(index->path);
    free(index);
}

enum kv_state index_state(struct index *index, struct error *cause)
{
    enum kv_state state = kv_state(index->kv, cause);
    if (state != KV_SOUND || index->path)
        return state;
    if (cause)
        *cause = index->folder_failure;
    return KV_MOVED;
}

unsigned index_check_stall(struct index *index)
{
    return kv_check_stall(index->kv);
}

uint64_t index_size(struct index *index)
{
    return kv_size(index->kv);
}

status index_has_any(struct index *index, struct slice start, bool *any)
{
    struct kv_cursor at = kv_scan(index->kv, start, start.size);
    *any = kv_next(&at);
    return kv_cursor_end(&at);
}

status index_set(struct index *index, struct slice key, const struct slice *value)
{
    struct kv_batch *batch = kv_batch_new();
    if (value)
        kv_batch_put(batch, key, *value);
    else
        kv_batch_delete(batch, key);
    return kv_commit(index->kv, batch, OK);
}

status index_delete_if_unchanged(struct index *index, struct slice key, struct slice value)
{
    SCOPED_BUFFER now = {0};
    monitor_lock(index->writing);
    status code = kv_get(index->kv, key, &now, NULL);
    if (code == OK && slice_compare(buffer_slice(&now), value) == 0)
        code = index_set(index, key, NULL);
    monitor_unlock(index->writing);
    return code;
}

status index_get_scrub_position(struct index *index, struct scrub_position *out)
{
    struct index_key key;
    SCOPED_BUFFER value = {0};
    status code =
        kv_get(index->kv, key_start(&key, TABLE_SCRUB_POSITION, (struct slice){0}), &value, NULL);
    struct cursor in = cursor_over(buffer_slice(&value));
    out->began_ns = (int64_t)cursor_u64(&in);
    out->route = cursor_u64(&in);
    out->position = cursor_u64(&in);
    out->is_done = cursor_u8(&in);
    return code;
}

status index_put_scrub_position(struct index *index, const struct scrub_position *progress,
                                bool durable)
{
    struct index_key key;
    uint8_t value[25];
    store_u64(value, (uint64_t)progress->began_ns);
    store_u64(value + 8, progress->route);
    store_u64(value + 16, progress->position);
    value[24] = progress->is_done;
    TRY(index_set(index, key_start(&key, TABLE_SCRUB_POSITION, (struct slice){0}),
                  &(struct slice){value, sizeof value}));
    return durable ? kv_flush(index->kv) : OK;
}
