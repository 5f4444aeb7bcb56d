#include "snapshot/root.h"

#include "snapshot/entry_codec.h"
#include "snapshot/format.h"

#include <stdlib.h>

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

static status decode(const struct block_copy *root, struct snapshot *snapshot, struct entry *top)
{
    struct cursor in = cursor_over(buffer_slice(&root->data));
    TRY(format_take_header(&in, FORMAT_ROOT));
    snapshot->kind = (enum snapshot_kind)cursor_bounded(&in, SNAPSHOT_STREAM);
    snapshot->time_ns = (int64_t)cursor_u64(&in);
    snapshot->redundancy = cursor_bounded(&in, UINT8_MAX);
    snapshot->bytes = cursor_varint(&in);
    snapshot->files = cursor_varint(&in);
    snapshot->folders = cursor_varint(&in);
    snapshot->problems = cursor_varint(&in);

    bool follows;
    size_t count = root->pointers.count;
    if (!entry_decode(&in, top, &follows) || in.left || top->type != ENTRY_FOLDER ||
        top->name.size || count != (top->content.form != CONTENT_NONE))
        return format_malformed(FORMAT_ROOT);
    if (count)
        top->content.address = root->pointers.items[0];
    return OK;
}

status root_read(sherd_store *store, struct snapshot *snapshot, struct entry **top)
{
    struct block_copy root = {0};
    struct snapshot read = *snapshot;
    struct entry entry;
    status code = root_fetch(store, snapshot, &root);
    if (code == OK)
        code = decode(&root, &read, &entry);
    if (code == OK && top) {
        *top = entry_clone(&entry);
        code = *top ? OK : error_memory();
    }
    block_copy_free(&root);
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
    uint8_t first[SNAPSHOT_ID_DIGITS / 2];
    env_random(env, first, sizeof first);
    root_set_id(snapshot, first);
    struct root_key key = root_key_plain(snapshot);
    uint8_t *id = key.bytes + key.size - sizeof first;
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
    struct root_key key = root_key_plain(snapshot);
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
