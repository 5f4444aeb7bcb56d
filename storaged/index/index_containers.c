/* These tables of the index describe each container, and where each record lies in one. */
#include "storaged/index/index_private.h"

enum {
    CONTAINER_PACKED = 1,
    CONTAINER_HAS_UNREAD = 2
};

static struct slice key_of_place(struct index_key *key, uint32_t disk, struct record_id record)
{
    key_of_position(key, TABLE_PLACES, record.prefix, record.position);
    key->bytes[key->size++] = record.component;
    return key_add_u32(key, disk);
}

static status decode_container(struct slice value, struct container *out)
{
    struct cursor in = cursor_over(value);
    out->prefix.bits = cursor_u64(&in);
    out->prefix.length = cursor_u8(&in);
    out->component = cursor_u8(&in);
    uint8_t flags = cursor_u8(&in);
    out->packed = flags & CONTAINER_PACKED;
    out->has_unread = flags & CONTAINER_HAS_UNREAD;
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
    struct index_key key;
    SCOPED_BUFFER value = {0};
    *out = (struct container){.id = id};
    TRY(kv_get(index->kv, key_of_container(&key, TABLE_CONTAINERS, disk, id), &value, found));
    if (*found)
        TRY(decode_container(buffer_slice(&value), out));
    return OK;
}

/* Adds an entry to the batch, and frees `value`. */
static status put(struct kv_batch *batch, struct slice key, struct buffer *value)
{
    status code = buffer_status(value);
    if (code == OK)
        kv_batch_put(batch, key, buffer_slice(value));
    buffer_free(value);
    return code;
}

static status put_container(struct kv_batch *batch, uint32_t disk,
                            const struct container *container)
{
    struct buffer value = {0};
    buffer_put_u64(&value, container->prefix.bits);
    buffer_put_u8(&value, container->prefix.length);
    buffer_put_u8(&value, container->component);
    buffer_put_u8(&value, (container->packed ? CONTAINER_PACKED : 0) |
                              (container->has_unread ? CONTAINER_HAS_UNREAD : 0));
    buffer_put_varint(&value, container->scanned_size);
    buffer_put_varint(&value, container->sound_size);
    for (size_t i = 0; i < container->spans.count; i++) {
        buffer_put_u64(&value, container->spans.items[i].previous);
        buffer_put_u64(&value, container->spans.items[i].first);
        buffer_put_u64(&value, container->spans.items[i].last);
    }
    struct index_key key;
    return put(batch, key_of_container(&key, TABLE_CONTAINERS, disk, container->id), &value);
}

status index_put_container(struct index *index, uint32_t disk, const struct container *container)
{
    struct kv_batch *batch = kv_batch_new();
    return kv_commit(index->kv, batch, put_container(batch, disk, container));
}

static bool has_skips(const struct record_header *header, struct slice table)
{
    struct rows rows = rows_of(header, table);
    for (struct row row; rows_next(&rows, &row);)
        ;
    return rows.at != rows.next.offset;
}

static status put_place(struct kv_batch *batch, uint32_t disk, uint64_t container, uint64_t offset,
                        const struct record_header *header, const struct slice *table)
{
    struct index_key key;
    struct buffer value = {0};
    buffer_put_u64(&value, container);
    buffer_put_varint(&value, offset);
    buffer_put_varint(&value, record_metadata_size(header));
    buffer_put_varint(&value, record_size(header));
    buffer_put_u8(&value, header->packed);
    buffer_put_u8(&value, table ? has_skips(header, *table) : header->packed);
    return put(batch, key_of_place(&key, disk, header->id), &value);
}

status place_take(struct slice value, struct place *out)
{
    struct cursor in = cursor_over(value);
    out->container = cursor_u64(&in);
    out->offset = cursor_varint(&in);
    out->metadata_size = cursor_bounded(&in, UINT32_MAX);
    out->size = cursor_bounded(&in, UINT32_MAX);
    out->packed = cursor_u8(&in);
    out->may_skip = cursor_u8(&in);
    return in.failed ? index_malformed() : OK;
}

static struct recent_place *recent_slot(struct index *index, uint32_t disk, struct record_id record)
{
    const uint64_t spread = UINT64_C(0x9e3779b97f4a7c15);
    uint64_t mixed =
        (record.position * spread + (record.prefix.bits >> 32) + disk) * spread + record.component;
    return &index->recent_places[mixed * spread >> (64 - RECENT_PLACE_BITS)];
}

static void forget_recent_places(struct index *index)
{
    monitor_lock(index->recent_places_lock);
    index->place_version++;
    monitor_unlock(index->recent_places_lock);
}

status index_get_place(struct index *index, uint32_t disk, struct record_id record,
                       struct place *out, bool *found)
{
    struct recent_place *slot = recent_slot(index, disk, record);
    monitor_lock(index->recent_places_lock);
    uint64_t version = index->place_version + 1;
    *found = slot->version == version && slot->disk == disk &&
             slot->record.position == record.position &&
             slot->record.component == record.component &&
             prefix_equal(slot->record.prefix, record.prefix);
    if (*found)
        *out = slot->place;
    monitor_unlock(index->recent_places_lock);
    if (*found)
        return OK;

    struct index_key key;
    SCOPED_BUFFER value = {0};
    status code = kv_get(index->kv, key_of_place(&key, disk, record), &value, found);
    if (code == OK && *found)
        code = place_take(buffer_slice(&value), out);
    if (code == OK && *found) {
        monitor_lock(index->recent_places_lock);
        *slot = (struct recent_place){version, record, disk, *out};
        monitor_unlock(index->recent_places_lock);
    }
    return code;
}

static status add_record(struct index *index, struct kv_batch *batch, uint32_t disk,
                         const struct container *container, uint64_t offset,
                         const struct record_header *header, const struct slice *table, bool *had)
{
    struct place old;
    TRY(index_get_place(index, disk, header->id, &old, had));
    if (*had && (old.container != container->id || old.offset != offset))
        TRY(index_add_waste(index, disk, old.container, old.size));
    TRY(put_place(batch, disk, container->id, offset, header, table));
    TRY(put_container(batch, disk, container));
    if (table) {
        TRY(index_check_waste(index, disk, container->id, header, *table));
        TRY(index_add_synchrun(index, batch, header, *table));
    }
    return OK;
}

status index_add_record(struct index *index, uint32_t disk, const struct container *container,
                        uint64_t offset, const struct record_header *header,
                        const struct slice *table)
{
    struct kv_batch *batch = kv_batch_new();
    bool had = false;
    monitor_lock(index->writing);
    status code = add_record(index, batch, disk, container, offset, header, table, &had);
    code = kv_commit(index->kv, batch, code);
    if (had)
        forget_recent_places(index);
    monitor_unlock(index->writing);
    return code;
}

status index_drop_container(struct index *index, uint32_t disk, uint64_t id,
                            const struct record_ids *records)
{
    struct index_key key;
    struct kv_batch *batch = kv_batch_new();
    kv_batch_delete(batch, key_of_container(&key, TABLE_CONTAINERS, disk, id));
    kv_batch_delete(batch, key_of_container(&key, TABLE_WASTE, disk, id));
    status code = OK;
    monitor_lock(index->writing);
    for (size_t i = 0; code == OK && i < records->count; i++) {
        struct place place;
        bool found;
        code = index_get_place(index, disk, records->items[i], &place, &found);
        if (code == OK && found && place.container == id)
            kv_batch_delete(batch, key_of_place(&key, disk, records->items[i]));
    }
    code = kv_commit(index->kv, batch, code);
    forget_recent_places(index);
    monitor_unlock(index->writing);
    return code;
}
