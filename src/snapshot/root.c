#include "snapshot/root.h"

#include "snapshot/entry_codec.h"
#include "snapshot/format.h"

#include <stdio.h>
#include <stdlib.h>

/* A key is the series name, a zero byte, KEY_SNAPSHOT, the order and the id. With the name first, a
 * prefix of keys is a prefix of names; with the order next, a series is listed oldest first. */
enum {
    KEY_SNAPSHOT = 's',
    ID_BYTES = SNAPSHOT_ID_DIGITS / 2,
    KEY_SUFFIX_BYTES = 2 + 8 + ID_BYTES
};

struct key {
    uint8_t bytes[SNAPSHOT_MAX_NAME_BYTES + KEY_SUFFIX_BYTES];
    size_t size;
};

static struct key key_of(const struct snapshot *snapshot)
{
    size_t name_bytes = strlen(snapshot->name);
    struct key key = {.size = name_bytes + KEY_SUFFIX_BYTES};
    memcpy(key.bytes, snapshot->name, name_bytes + 1);
    key.bytes[name_bytes + 1] = KEY_SNAPSHOT;
    store_u64(key.bytes + name_bytes + 2, snapshot->order);
    bool parsed = hex_parse(snapshot->id, key.bytes + key.size - ID_BYTES, ID_BYTES);
    ASSERT(parsed);
    return key;
}

void root_set_id(struct snapshot *snapshot, const uint8_t *id)
{
    hex_format(snapshot->id, id, ID_BYTES);
    (void)snprintf(snapshot->label, sizeof snapshot->label, "%s@%s", snapshot->name, snapshot->id);
}

bool snapshot_of_key(struct slice key, struct snapshot *out)
{
    size_t name_bytes = strnlen((const char *)key.data, key.size);
    if (name_bytes == 0 || name_bytes > SNAPSHOT_MAX_NAME_BYTES ||
        key.size != name_bytes + KEY_SUFFIX_BYTES || key.data[name_bytes + 1] != KEY_SNAPSHOT)
        return false;
    *out = (struct snapshot){.order = load_u64(key.data + name_bytes + 2)};
    out->time_ns = (int64_t)MIN(out->order, (uint64_t)INT64_MAX);
    memcpy(out->name, key.data, name_bytes);
    root_set_id(out, key.data + key.size - ID_BYTES);
    return true;
}

size_t snapshot_key(const struct snapshot *snapshot, uint8_t key[SHERD_MAX_KEY_BYTES])
{
    struct key own = key_of(snapshot);
    memcpy(key, own.bytes, own.size);
    return own.size;
}

status snapshot_forget(sherd_store *store, const struct snapshot *snapshot)
{
    struct key key = key_of(snapshot);
    return sherd_root_delete(store, key.bytes, key.size);
}

status snapshot_retain(sherd_store *store, const struct snapshot *snapshot, int64_t until_seconds)
{
    struct key key = key_of(snapshot);
    return sherd_root_retain(store, key.bytes, key.size, until_seconds);
}

status snapshot_find_lock(sherd_store *store, struct snapshot *snapshot)
{
    struct key key = key_of(snapshot);
    return sherd_root_retained_until(store, key.bytes, key.size, &snapshot->retained_until);
}

/* Passes over roots that are no snapshots. */
static status add_key(void *context, const void *key, size_t key_size)
{
    struct snapshot_list *list = context;
    struct snapshot snapshot;
    return snapshot_of_key((struct slice){key, key_size}, &snapshot) ? ARRAY_PUSH(list, snapshot)
                                                                     : OK;
}

status root_list(sherd_store *store, const char *name, struct snapshot_list *list)
{
    return sherd_root_list(store, name ? name : "", name ? strlen(name) + 1 : 0, add_key, list);
}

status root_list_from(sherd_store *store, const struct snapshot *first, struct snapshot_list *list)
{
    struct key key = key_of(first);
    return sherd_root_list_from(store, first->name, strlen(first->name) + 1, key.bytes, key.size,
                                add_key, list);
}

static void encode(struct buffer *out, const struct snapshot *snapshot, const struct entry *top)
{
    format_put_header(out, FORMAT_ROOT);
    buffer_put_varint(out, snapshot->kind);
    buffer_put_u64(out, (uint64_t)snapshot->time_ns);
    buffer_put_varint(out, snapshot->redundancy);
    buffer_put_varint(out, snapshot->bytes);
    buffer_put_varint(out, snapshot->files);
    buffer_put_varint(out, snapshot->folders);
    buffer_put_varint(out, snapshot->problems);
    entry_encode(out, top, false);
}

static status decode(const sherd_batch *batch, struct snapshot *snapshot, struct entry *top)
{
    struct slice data;
    data.data = sherd_batch_data(batch, 0, &data.size);
    struct cursor in = cursor_over(data);
    TRY(format_take_header(&in, FORMAT_ROOT));
    snapshot->kind = (enum snapshot_kind)cursor_bounded(&in, SNAPSHOT_STREAM);
    snapshot->time_ns = (int64_t)cursor_u64(&in);
    snapshot->redundancy = cursor_bounded(&in, UINT8_MAX);
    snapshot->bytes = cursor_varint(&in);
    snapshot->files = cursor_varint(&in);
    snapshot->folders = cursor_varint(&in);
    snapshot->problems = cursor_varint(&in);

    bool follows;
    size_t count;
    const sherd_address *pointers = sherd_batch_pointers(batch, 0, &count);
    if (!entry_decode(&in, top, &follows) || in.left || top->type != ENTRY_FOLDER ||
        top->name.size || count != (top->content.form != CONTENT_NONE))
        return format_malformed(FORMAT_ROOT);
    if (count)
        top->content.address = pointers[0];
    return OK;
}

status root_read(sherd_store *store, struct snapshot *snapshot, struct entry **top)
{
    sherd_batch *batch = sherd_batch_new();
    if (!batch)
        return error_memory();
    struct key key = key_of(snapshot);
    struct snapshot read = *snapshot;
    struct entry entry;
    status code = sherd_root_read(store, key.bytes, key.size, batch);
    if (code == OK)
        code = decode(batch, &read, &entry);
    if (code == OK && top) {
        *top = entry_clone(&entry);
        code = *top ? OK : error_memory();
    }
    sherd_batch_free(batch);
    if (code != OK)
        return error_wrap(code, "cannot read the snapshot %s", snapshot->label);
    *snapshot = read;
    return OK;
}

status root_read_top(sherd_store *store, const struct snapshot *snapshot, struct entry **top)
{
    struct snapshot copy = *snapshot;
    return root_read(store, &copy, top);
}

static void choose_id(const struct env *env, sherd_region region, struct snapshot *snapshot)
{
    uint8_t first[ID_BYTES];
    env_random(env, first, sizeof first);
    root_set_id(snapshot, first);
    struct key key = key_of(snapshot);
    uint8_t *id = key.bytes + key.size - ID_BYTES;
    while (!sherd_region_has_key(region, key.bytes, key.size))
        store_u64(id, load_u64(id) + 1);
    root_set_id(snapshot, id);
}

/* The order is the time of the commit, unless the series holds a later one. */
static status choose_order(const struct env *env, sherd_store *store, struct snapshot *snapshot)
{
    struct snapshot_list series = {0};
    status code = root_list(store, snapshot->name, &series);
    uint64_t newest = series.count ? series.items[series.count - 1].order : 0;
    free(series.items);
    TRY(code);
    if (newest == UINT64_MAX)
        return error_new(ERR_INVALID, "the series %s can take no newer snapshot", snapshot->name);
    int64_t now_ns = env_wall_ns(env);
    snapshot->order = MAX(newest + 1, (uint64_t)MAX(now_ns, 0));
    return OK;
}

status root_write(const struct env *env, sherd_store *store, sherd_job *job, sherd_region region,
                  struct snapshot *snapshot, const struct entry *top)
{
    TRY(choose_order(env, store, snapshot));
    choose_id(env, region, snapshot);
    /* First, so that it is never there unlocked. */
    if (snapshot->retained_until)
        TRY(snapshot_retain(store, snapshot, snapshot->retained_until));
    return root_write_exactly(job, snapshot, top);
}

status root_write_exactly(sherd_job *job, const struct snapshot *snapshot, const struct entry *top)
{
    struct key key = key_of(snapshot);
    struct buffer block = {0};
    encode(&block, snapshot, top);
    sherd_batch *batch = sherd_batch_new();
    status code = batch ? buffer_status(&block) : error_memory();
    if (code == OK)
        code = sherd_batch_add_block(batch, block.data, block.size, &top->content.address,
                                     top->content.form != CONTENT_NONE, snapshot->redundancy);
    if (code == OK)
        code = sherd_root_write(job, key.bytes, key.size, batch);
    sherd_batch_free(batch);
    buffer_free(&block);
    return code;
}
