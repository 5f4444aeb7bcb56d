/* Opening the index, and its tables of containers, places and synchruns. */
#include "storaged/index_private.h"

#include <stdlib.h>
#include <string.h>

enum {
    INDEX_VERSION = 1
};

/* An index up to this size is checked whole when it opens, which takes a few milliseconds. */
static const uint64_t check_limit_bytes = 16 * MIB;

struct slice key_start(struct key *key, enum table table, struct slice rest)
{
    ASSERT(rest.size < sizeof key->bytes);
    key->bytes[0] = table;
    if (rest.size)
        memcpy(key->bytes + 1, rest.data, rest.size);
    key->size = 1 + rest.size;
    return (struct slice){key->bytes, key->size};
}

struct slice key_add_u32(struct key *key, uint32_t value)
{
    store_u32(key->bytes + key->size, value);
    key->size += 4;
    return (struct slice){key->bytes, key->size};
}

struct slice key_of_position(struct key *key, enum table table, struct prefix prefix,
                             uint64_t position)
{
    uint8_t rest[POSITION_KEY_BYTES - 1];
    store_u64(rest, prefix.bits);
    rest[8] = prefix.length;
    store_u64(rest + 9, position);
    return key_start(key, table, (struct slice){rest, sizeof rest});
}

static struct slice key_of_container(struct key *key, uint32_t disk, uint64_t id)
{
    uint8_t rest[12];
    store_u32(rest, disk);
    store_u64(rest + 4, id);
    return key_start(key, TABLE_CONTAINERS, (struct slice){rest, sizeof rest});
}

static struct slice key_of_place(struct key *key, uint32_t disk, struct record_id record)
{
    key_of_position(key, TABLE_PLACES, record.prefix, record.position);
    key->bytes[key->size++] = record.component;
    return key_add_u32(key, disk);
}

status index_malformed(void)
{
    return error_new(ERR_IO, "an entry of the index is malformed; delete the index to rebuild it");
}

static status visit_nothing(void *context, struct slice key, struct slice value, bool *stop)
{
    (void)context, (void)key, (void)value;
    *stop = false;
    return OK;
}

/* Marks a new index as this store's, or checks that an old one is. */
static status claim(struct kv *kv, const struct map *map)
{
    uint8_t identity[1 + ID_BYTES + 8] = {INDEX_VERSION};
    memcpy(identity + 1, map->pb->store_id.data, ID_BYTES);
    store_u64(identity + 1 + ID_BYTES, map->pb->epoch);
    struct slice ours = {identity, sizeof identity};

    struct key key;
    struct slice name = key_start(&key, TABLE_VERSION, (struct slice){0});
    struct buffer stored = {0};
    bool found;
    status code = kv_get(kv, name, &stored, &found);
    if (code == OK && found && slice_compare(buffer_slice(&stored), ours) != 0)
        code = error_new(ERR_CORRUPT, "it belongs to another store or version");
    buffer_free(&stored);
    if (code == OK && !found) {
        struct kv_batch *batch = kv_batch_new();
        kv_batch_put(batch, name, ours);
        code = kv_write(kv, batch);
        kv_batch_free(batch);
    }
    if (code == OK && kv_size(kv) <= check_limit_bytes)
        code = kv_scan(kv, (struct slice){key.bytes, 0}, 0, false, visit_nothing, NULL);
    return code;
}

static status open_kv(const char *path, const struct map *map, struct kv **out)
{
    struct kv *kv;
    TRY(kv_open(path, &kv));
    status code = claim(kv, map);
    if (code != OK) {
        kv_close(kv);
        return code;
    }
    *out = kv;
    return OK;
}

status index_open(const struct env *env, const char *path, const struct map *map,
                  struct index **out)
{
    struct index *index = calloc(1, sizeof *index);
    if (!index)
        return error_memory();
    *index = (struct index){env, NULL, strdup(path), map->pb->width, monitor_new(env)};
    status code = index->path && index->writing ? open_kv(path, map, &index->kv) : error_memory();
    if (code != OK && code != ERR_FULL && code != ERR_MEMORY) {
        struct error cause = {0};
        error_keep(&cause, code);
        code = kv_destroy(path);
        if (code == OK)
            code = open_kv(path, map, &index->kv);
        if (code == OK)
            env_log(env, LOG_WARNING, "rebuilding the index from the disks: %s", cause.message);
    }
    if (code != OK && code != ERR_MEMORY) {
        env_log(env, LOG_WARNING, "keeping the index in memory for now: %s", error_message());
        free(index->path);
        index->path = NULL;
        code = open_kv(NULL, map, &index->kv);
    }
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
    bool damaged = index->kv && kv_is_damaged(index->kv);
    kv_close(index->kv);
    if (damaged && index->path && kv_destroy(index->path) != OK)
        env_log(index->env, LOG_WARNING, "delete the damaged %s: %s", index->path, error_message());
    monitor_free(index->writing);
    free(index->path);
    free(index);
}

static status decode_container(struct slice value, struct container *out)
{
    struct cursor in = cursor_over(value);
    out->prefix.bits = cursor_u64(&in);
    out->prefix.length = cursor_u8(&in);
    out->component = cursor_u8(&in);
    out->scanned_size = cursor_varint(&in);
    out->sound_size = cursor_varint(&in);
    while (!in.failed && in.left) {
        struct span span = {.previous = cursor_u64(&in)};
        span.first = cursor_u64(&in);
        span.last = cursor_u64(&in);
        TRY(ARRAY_PUSH(&out->spans, span));
    }
    return in.failed ? index_malformed() : OK;
}

status index_get_container(struct index *index, uint32_t disk, uint64_t id, struct container *out,
                           bool *found)
{
    struct key key;
    struct buffer value = {0};
    *out = (struct container){.id = id};
    status code = kv_get(index->kv, key_of_container(&key, disk, id), &value, found);
    if (code == OK && *found)
        code = decode_container(buffer_slice(&value), out);
    buffer_free(&value);
    return code;
}

/* Adds an entry to the batch, and empties `value` for the next. */
static status put(struct kv_batch *batch, struct slice key, struct buffer *value)
{
    TRY(buffer_status(value));
    kv_batch_put(batch, key, buffer_slice(value));
    buffer_clear(value);
    return OK;
}

static status put_container(struct kv_batch *batch, struct buffer *value, uint32_t disk,
                            const struct container *container)
{
    buffer_put_u64(value, container->prefix.bits);
    buffer_put_u8(value, container->prefix.length);
    buffer_put_u8(value, container->component);
    buffer_put_varint(value, container->scanned_size);
    buffer_put_varint(value, container->sound_size);
    for (size_t i = 0; i < container->spans.count; i++) {
        buffer_put_u64(value, container->spans.items[i].previous);
        buffer_put_u64(value, container->spans.items[i].first);
        buffer_put_u64(value, container->spans.items[i].last);
    }
    struct key key;
    return put(batch, key_of_container(&key, disk, container->id), value);
}

status index_put_container(struct index *index, uint32_t disk, const struct container *container)
{
    struct buffer value = {0};
    struct kv_batch *batch = kv_batch_new();
    status code = put_container(batch, &value, disk, container);
    if (code == OK)
        code = kv_write(index->kv, batch);
    kv_batch_free(batch);
    buffer_free(&value);
    return code;
}

/* The first of a synchrun's records to arrive enters it, and the others add only their place. */
static status put_synchrun(struct index *index, struct kv_batch *batch, struct buffer *value,
                           const struct record_header *header, struct slice table)
{
    struct key key;
    struct slice name =
        key_of_position(&key, TABLE_SYNCHRUNS, header->id.prefix, header->id.position);
    bool known;
    TRY(kv_get(index->kv, name, value, &known));
    buffer_clear(value);
    if (known)
        return OK;

    buffer_put_u64(value, header->previous);
    buffer_put_u8(value, header->kind);
    buffer_put_varint(value, header->classes);
    buffer_put_varint(value, header->row_count);
    buffer_put_varint(value, record_size(header));
    if (header->kind == RECORD_TERM)
        buffer_put(value, table.data, table.size);
    TRY(buffer_status(value));
    kv_batch_put(batch, name, buffer_slice(value));
    if (header->kind == RECORD_TERM) {
        key.bytes[0] = TABLE_TERMS;
        kv_batch_put(batch, name, buffer_slice(value));
    }
    buffer_clear(value);
    return index_add_rows(index, batch, header, table);
}

/* Writes the batch, with the synchrun unless `table` is NULL, and frees the batch and `value`. */
static status commit(struct index *index, struct kv_batch *batch, struct buffer *value, status code,
                     const struct record_header *header, const struct slice *table)
{
    monitor_lock(index->writing);
    if (code == OK && table)
        code = put_synchrun(index, batch, value, header, *table);
    if (code == OK)
        code = kv_write(index->kv, batch);
    monitor_unlock(index->writing);
    kv_batch_free(batch);
    buffer_free(value);
    return code;
}

status index_add_table(struct index *index, const struct record_header *header, struct slice table)
{
    return commit(index, kv_batch_new(), &(struct buffer){0}, OK, header, &table);
}

status index_add_record(struct index *index, uint32_t disk, const struct container *container,
                        uint64_t offset, const struct record_header *header,
                        const struct slice *table)
{
    struct key key;
    struct buffer value = {0};
    struct kv_batch *batch = kv_batch_new();
    buffer_put_u64(&value, container->id);
    buffer_put_varint(&value, offset);
    buffer_put_varint(&value, record_head_size(header));
    buffer_put_varint(&value, record_size(header));
    status code = put(batch, key_of_place(&key, disk, header->id), &value);
    if (code == OK)
        code = put_container(batch, &value, disk, container);

    return commit(index, batch, &value, code, header, table);
}

status index_get_place(struct index *index, uint32_t disk, struct record_id record,
                       struct place *out, bool *found)
{
    struct key key;
    struct buffer value = {0};
    status code = kv_get(index->kv, key_of_place(&key, disk, record), &value, found);
    if (code == OK && *found) {
        struct cursor in = cursor_over(buffer_slice(&value));
        out->container = cursor_u64(&in);
        out->offset = cursor_varint(&in);
        out->head_size = cursor_bounded(&in, UINT32_MAX);
        out->size = cursor_bounded(&in, UINT32_MAX);
        if (in.failed)
            code = index_malformed();
    }
    buffer_free(&value);
    return code;
}

struct walker {
    summary_visit visit;
    void *context;
};

static status visit_summary(void *context, struct slice key, struct slice value, bool *stop)
{
    const struct walker *walker = context;
    struct cursor in = cursor_over(value);
    struct summary summary = {.previous = cursor_u64(&in)};
    summary.kind = cursor_u8(&in);
    summary.classes = cursor_bounded(&in, UINT32_MAX);
    summary.row_count = cursor_bounded(&in, UINT32_MAX);
    summary.record_size = cursor_bounded(&in, UINT32_MAX);
    summary.term_table = (struct slice){in.data, in.left};
    if (in.failed || key.size != POSITION_KEY_BYTES)
        return index_malformed();
    summary.position = load_u64(key.data + CHAIN_KEY_BYTES);
    return walker->visit(walker->context, &summary, stop);
}

status index_walk(struct index *index, struct prefix prefix, uint64_t from, enum walk walk,
                  summary_visit visit, void *context)
{
    struct key key;
    enum table table = walk == WALK_TERMS_BACKWARDS ? TABLE_TERMS : TABLE_SYNCHRUNS;
    return kv_scan(index->kv, key_of_position(&key, table, prefix, from), CHAIN_KEY_BYTES,
                   walk != WALK_FORWARDS, visit_summary, &(struct walker){visit, context});
}

static status keep_first(void *context, const struct summary *summary, bool *stop)
{
    struct summary *out = context;
    *out = *summary;
    out->term_table = (struct slice){0};
    *stop = true;
    return OK;
}

status index_nearest(struct index *index, struct prefix prefix, uint64_t from, enum walk walk,
                     struct summary *out)
{
    *out = (struct summary){0};
    return index_walk(index, prefix, from, walk, keep_first, out);
}
