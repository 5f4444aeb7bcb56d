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

static status decode(const struct block_copy *root, struct snapshot *snapshot,
                     struct ancestry *ancestry)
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
    struct entry top;
    if (!entry_decode(&in, &top, &follows) || top.type != ENTRY_FOLDER || top.name.size)
        return format_malformed(FORMAT_ROOT);
    const sherd_address *pointers = root->pointers.items;
    size_t count = root->pointers.count;
    if (top.content.form != CONTENT_NONE) {
        if (count-- == 0)
            return format_malformed(FORMAT_ROOT);
        top.content.address = *pointers++;
    }
    TRY(ancestry_decode(&in, pointers, count, ancestry));
    if (in.left) {
        snapshot->plain_bytes = cursor_varint(&in);
        snapshot->packed_bytes = cursor_varint(&in);
    }
    if (in.failed || in.left)
        return format_malformed(FORMAT_ROOT);
    ancestry->self.descent.tips[0].order = snapshot->order;
    ancestry->self.tally = (struct tally){snapshot->bytes, snapshot->files, snapshot->folders};
    ancestry->self.top = entry_clone(&top);
    return ancestry->self.top ? OK : error_memory();
}

status root_read_ancestry(sherd_store *store, struct snapshot *snapshot, struct ancestry *ancestry)
{
    struct block_copy root = {0};
    struct snapshot read = *snapshot;
    status code = root_fetch(store, snapshot, &root);
    if (code == OK)
        code = decode(&root, &read, ancestry);
    /* It may come from a wider site. */
    read.redundancy = MIN(read.redundancy, sherd_store_width(store) - 1);
    block_copy_free(&root);
    if (code != OK)
        return error_wrap(code, "cannot read the snapshot %s", snapshot->label);
    *snapshot = read;
    return OK;
}

status root_read(sherd_store *store, struct snapshot *snapshot, struct entry **top)
{
    struct ancestry ancestry = {0};
    status code = root_read_ancestry(store, snapshot, &ancestry);
    if (code == OK && top) {
        *top = ancestry.self.top;
        ancestry.self.top = NULL;
    }
    ancestry_free(&ancestry);
    return code;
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
                  struct snapshot *snapshot, const struct entry *top,
                  const struct ancestry *ancestry)
{
    TRY(choose_order(env, store, snapshot));
    choose_id(env, region, snapshot);
    /* First, so that it is never there unlocked. */
    if (snapshot->retained_until)
        TRY(snapshot_retain(store, snapshot, snapshot->retained_until));
    return root_write_exactly(job, snapshot, top, ancestry);
}

status root_write_exactly(sherd_job *job, const struct snapshot *snapshot, const struct entry *top,
                          const struct ancestry *ancestry)
{
    struct root_key key = root_key_plain(snapshot);
    struct buffer block = {0};
    sherd_address pointers[1 + ANCESTRY_MAX_ANCESTORS] = {top->content.address};
    size_t count = top->content.form != CONTENT_NONE;
    encode(&block, snapshot, top);
    count += ancestry_encode(&block, ancestry, pointers + count);
    if (snapshot->plain_bytes) {
        buffer_put_varint(&block, snapshot->plain_bytes);
        buffer_put_varint(&block, snapshot->packed_bytes);
    }
    sherd_batch *batch = sherd_batch_new();
    status code = batch ? buffer_status(&block) : error_memory();
    if (code == OK)
        code = sherd_batch_add_block(batch, block.data, block.size, pointers, count,
                                     snapshot->redundancy);
    if (code == OK)
        code = sherd_root_write(job, key.bytes, key.size, batch);
    sherd_batch_free(batch);
    buffer_free(&block);
    return code;
}
