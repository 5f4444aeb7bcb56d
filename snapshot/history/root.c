#include "snapshot/history/root.h"

#include "client/include/sherd_receipt.h"
#include "snapshot/format/entry_codec.h"
#include "snapshot/format/format.h"

/* The parts of a root that the summary does not hold. They borrow from the root. */
struct root_parts {
    unsigned version;
    struct slice marks, provenance;
    sherd_receipt receipt;
};

/* The header and the figures after it are what a write key may read, so they hold no text. */
static void put_header(struct buffer *out, const struct snapshot *snapshot, struct slice marks)
{
    format_put_header(out, FORMAT_ROOT);
    buffer_put_varint(out, snapshot->flags);
    buffer_put_u64(out, snapshot->source);
    buffer_put_sized(out, marks.data, marks.size);
}

static status take_header(struct cursor *in, struct snapshot *snapshot, struct root_parts *parts)
{
    TRY(format_take_version(in, FORMAT_ROOT, &parts->version));
    snapshot->flags = SNAPSHOT_CHOSEN_CLASS;
    snapshot->source = 0;
    if (parts->version == 1)
        return OK;
    snapshot->flags = cursor_bounded(in, 2 * SNAPSHOT_CHOSEN_CLASS - 1);
    snapshot->source = cursor_u64(in);
    parts->marks = cursor_sized(in);
    return in->failed ? format_malformed(FORMAT_ROOT) : OK;
}

static void put_figures(struct buffer *out, const struct snapshot *snapshot)
{
    buffer_put_varint(out, snapshot->kind);
    buffer_put_u64(out, (uint64_t)snapshot->time_ns);
    buffer_put_varint(out, snapshot->redundancy);
    buffer_put_varint(out, snapshot->bytes);
    buffer_put_varint(out, snapshot->files);
    buffer_put_varint(out, snapshot->folders);
    buffer_put_varint(out, snapshot->problems);
}

/* Format 1 has no flag for an import. It shows by its date, which has no fraction of a second. */
static void recognise_old_import(struct snapshot *snapshot)
{
    if (snapshot->time_ns <= 0 || snapshot->time_ns % SECOND_NS ||
        (uint64_t)snapshot->time_ns >= snapshot->order)
        return;
    snapshot->flags |= SNAPSHOT_IMPORTED;
    snapshot->rank = (uint64_t)snapshot->time_ns;
}

static void take_figures(struct cursor *in, struct snapshot *snapshot)
{
    snapshot->kind = (enum snapshot_kind)cursor_bounded(in, SNAPSHOT_STREAM);
    snapshot->time_ns = (int64_t)cursor_u64(in);
    snapshot->redundancy = cursor_bounded(in, UINT8_MAX);
    snapshot->bytes = cursor_varint(in);
    snapshot->files = cursor_varint(in);
    snapshot->folders = cursor_varint(in);
    snapshot->problems = cursor_varint(in);
    snapshot->rank = snapshot->order;
    if ((snapshot->kind == SNAPSHOT_STREAM ? snapshot->bytes : snapshot->files) == 0)
        snapshot->flags |= SNAPSHOT_EMPTY;
}

static status take_receipt(const struct block_copy *root, struct snapshot *snapshot,
                           struct root_parts *parts)
{
    TRY(sherd_receipt_decode(root->receipt.data, root->receipt.size, &parts->receipt));
    snapshot->arrived_ns = parts->receipt.arrived_ns;
    snapshot->is_by_write_key = parts->receipt.is_by_write_key;
    return OK;
}

static status decode_header(const struct block_copy *root, struct snapshot *snapshot,
                            struct root_parts *parts)
{
    struct cursor in = cursor_over(buffer_slice(&root->data));
    if (in.left)
        TRY(take_header(&in, snapshot, parts));
    snapshot->lacks_summary = in.left == 0;
    if (in.left)
        take_figures(&in, snapshot);
    return in.failed ? format_malformed(FORMAT_ROOT) : take_receipt(root, snapshot, parts);
}

static status take_summary(struct cursor *in, struct snapshot *snapshot, struct root_parts *parts)
{
    take_figures(in, snapshot);
    if (parts->version == 1)
        recognise_old_import(snapshot);
    else
        parts->provenance = cursor_sized(in);
    return provenance_decode(parts->provenance, &(struct provenance){0})
               ? OK
               : format_malformed(FORMAT_ROOT);
}

static status decode(const struct block_copy *root, struct snapshot *snapshot,
                     struct ancestry *ancestry, struct root_parts *parts)
{
    struct cursor in = cursor_over(buffer_slice(&root->data));
    TRY(take_header(&in, snapshot, parts));
    TRY(take_summary(&in, snapshot, parts));
    TRY(take_receipt(root, snapshot, parts));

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
    ancestry->self.versions.lines[0].order = snapshot->order;
    ancestry->self.tally = (struct tally){snapshot->bytes, snapshot->files, snapshot->folders};
    ancestry->self.top = entry_clone(&top);
    return ancestry->self.top ? OK : error_memory();
}

status root_decode(const sherd_store *store, const struct fetched_root *root,
                   struct snapshot *snapshot, struct root_outputs out)
{
    struct ancestry unwanted = {0};
    struct root_parts parts = {0};
    struct snapshot read = *snapshot;
    status code = root->code;
    if (code == OK)
        code = root->is_header_only
                   ? decode_header(&root->block, &read, &parts)
                   : decode(&root->block, &read, out.ancestry ? out.ancestry : &unwanted, &parts);
    if (code == OK && out.provenances)
        code = provenance_keep(out.provenances, &read, parts.provenance, parts.receipt.key_name);
    if (code == OK && out.marks)
        code = buffer_set(out.marks, parts.marks);
    /* The snapshot may come from a site that is wider than this store. */
    read.redundancy = MIN(read.redundancy, sherd_store_width(store) - 1);
    ancestry_free(&unwanted);
    if (code == OK)
        *snapshot = read;
    return code;
}

static status read_root(sherd_store *store, struct snapshot *snapshot, struct root_outputs out)
{
    struct fetched_root root = {0};
    root.code = root_fetch(store, snapshot, &root.block);
    status code = root_decode(store, &root, snapshot, out);
    block_copy_free(&root.block);
    return code == OK ? OK : error_wrap(code, "cannot read the snapshot %s", snapshot->label);
}

status root_read_ancestry(sherd_store *store, struct snapshot *snapshot, struct ancestry *ancestry)
{
    return read_root(store, snapshot, (struct root_outputs){.ancestry = ancestry});
}

status root_summarise(sherd_store *store, struct snapshot *snapshot, struct buffer *provenances)
{
    status code = read_root(store, snapshot, (struct root_outputs){.provenances = provenances});
    if (code != ERR_CORRUPT && code != ERR_NEWER)
        return code;
    snapshot->state = code;
    return OK;
}

struct summarising {
    sherd_store *store;
    struct snapshot_list *list;
    struct buffer *provenances;
};

static status summarise_one(void *context, size_t index, struct fetched_root *root)
{
    const struct summarising *summarising = context;
    struct snapshot *snapshot = &summarising->list->items[index];
    status code = root_decode(summarising->store, root, snapshot,
                              (struct root_outputs){.provenances = summarising->provenances});
    if (!root_is_unreadable(code))
        return code;
    snapshot->state = code;
    return OK;
}

status roots_summarise(sherd_store *store, struct snapshot_list *list, struct buffer *provenances)
{
    return roots_fetch(store, list->items, list->count, summarise_one,
                       &(struct summarising){store, list, provenances});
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

static status write_root(sherd_job *job, const struct snapshot *snapshot, const struct entry *top,
                         const struct ancestry *ancestry, const struct recorded_paths *paths)
{
    struct root_key key = root_key_plain(snapshot);
    SCOPED_BUFFER block = {0}, provenance = {0};
    sherd_address pointers[1 + ANCESTRY_MAX_ANCESTORS] = {top->content.address};
    size_t count = top->content.form != CONTENT_NONE;
    put_header(&block, snapshot, buffer_slice(&paths->marks));
    put_figures(&block, snapshot);
    size_t header_bytes = block.size;
    provenance_encode(&provenance, paths);
    buffer_put_sized(&block, provenance.data, provenance.size);
    block.failed |= provenance.failed;
    entry_encode(&block, top, false);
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
        code = sherd_root_write_with_header(job, key.bytes, key.size, batch, header_bytes);
    sherd_batch_free(batch);
    return code;
}

status root_write(const struct env *env, sherd_store *store, sherd_job *job, sherd_region region,
                  struct snapshot *snapshot, const struct entry *top,
                  const struct ancestry *ancestry, const struct recorded_paths *paths)
{
    choose_id(env, region, snapshot);
    /* The lock is written first, so that the root never exists unlocked. */
    if (snapshot->retained_until)
        TRY(snapshot_retain(store, snapshot, snapshot->retained_until));
    return write_root(job, snapshot, top, ancestry, paths);
}

status root_write_exactly(sherd_job *job, const struct snapshot *snapshot, const struct entry *top,
                          const struct ancestry *ancestry)
{
    /* Its summary may have begun as that of the backup that it follows. */
    struct snapshot plain = *snapshot;
    plain.flags = 0;
    plain.source = 0;
    return write_root(job, &plain, top, ancestry, &(struct recorded_paths){0});
}
