#include "sites/shelf.h"

#include "proxyd/api/site_port.h"

#include <string.h>

struct shelf_key {
    uint8_t bytes[48];
    size_t size;
};

struct site_id site_id_of(const sherd_store *store)
{
    struct site_id id;
    memcpy(id.bytes, sherd_store_id(store), sizeof id);
    return id;
}

bool site_id_equal(const struct site_id *a, const struct site_id *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

struct site_id site_id_from(ProtobufCBinaryData field)
{
    struct site_id id = {{0}};
    if (field.len == sizeof id)
        memcpy(id.bytes, field.data, sizeof id);
    return id;
}

static struct slice slice_of_key(const struct shelf_key *key)
{
    return (struct slice){key->bytes, key->size};
}

static struct shelf_key key_of_kind(uint8_t kind)
{
    struct shelf_key key = {.size = SITES_KEY_PREFIX.size + 1};
    memcpy(key.bytes, SITES_KEY_PREFIX.data, SITES_KEY_PREFIX.size);
    key.bytes[key.size - 1] = kind;
    return key;
}

static struct shelf_key key_of_shelf(const struct site_id *origin)
{
    struct shelf_key key = key_of_kind(origin ? SITES_LOG : SITES_CONFIG);
    if (origin) {
        memcpy(key.bytes + key.size, origin->bytes, sizeof *origin);
        key.size += sizeof *origin;
    }
    return key;
}

/* Inverted, so that a listing begins with the newest. */
static struct shelf_key key_of(const struct site_id *origin, uint64_t number)
{
    struct shelf_key key = key_of_shelf(origin);
    store_u64(key.bytes + key.size, ~number);
    key.size += 8;
    return key;
}

static sherd_status keep_key(void *context, const void *bytes, size_t size)
{
    struct shelf_key *key = context;
    if (size > sizeof key->bytes)
        return error_new(ERR_NEWER, "a record of the sites needs a newer Sherd");
    memcpy(key->bytes, bytes, key->size = size);
    return OK;
}

static status find_first(sherd_store *store, const struct shelf_key *prefix,
                         const struct shelf_key *from, struct shelf_key *out)
{
    out->size = 0;
    return transfer_list(store, slice_of_key(prefix), slice_of_key(from), 1, keep_key, out);
}

status shelf_newest(struct shelf shelf, uint64_t *number)
{
    struct shelf_key prefix = key_of_shelf(shelf.origin), found;
    TRY(find_first(shelf.store, &prefix, &prefix, &found));
    *number = found.size == prefix.size + 8 ? ~load_u64(found.bytes + prefix.size) : 0;
    return OK;
}

status shelf_list_logs(sherd_store *store, struct log_heads *out)
{
    struct shelf_key prefix = key_of_kind(SITES_LOG), from = prefix, found;
    for (size_t logs = 0; logs <= MAX_ORIGINS; logs++) {
        struct log_head head;
        TRY(find_first(store, &prefix, &from, &found));
        if (found.size != prefix.size + sizeof head.origin + 8)
            return found.size ? error_new(ERR_CORRUPT, "a key of the sites' logs is malformed")
                              : OK;
        memcpy(head.origin.bytes, found.bytes + prefix.size, sizeof head.origin);
        head.number = ~load_u64(found.bytes + found.size - 8);
        TRY(ARRAY_PUSH(out, head));
        from = key_of(&head.origin, 0);
        from.bytes[from.size++] = 0;
    }
    return error_new(ERR_INVALID, "a store keeps the logs of at most %d sites", MAX_ORIGINS);
}

status shelf_read(struct shelf shelf, uint64_t number, sherd_batch *batch)
{
    struct shelf_key key = key_of(shelf.origin, number);
    return batch ? sherd_root_read(shelf.store, key.bytes, key.size, batch) : error_memory();
}

status shelf_unpack(const sherd_batch *batch, const ProtobufCMessageDescriptor *type, void *out)
{
    struct slice data;
    data.data = sherd_batch_data(batch, 0, &data.size);
    /* The format is the first field, and is read alone since the rest may have changed. */
    struct cursor in = cursor_over(data);
    uint64_t format = cursor_u8(&in) == 1 << 3 ? cursor_varint(&in) : 0;
    if (format > SITES_FORMAT)
        return error_new(
            ERR_NEWER,
            "a record of the sites has format %u, and this Sherd reads up to %d; upgrade",
            (unsigned)format, SITES_FORMAT);
    return format ? message_unpack(type, data, out)
                  : error_new(ERR_CORRUPT, "a record of the sites is malformed");
}

status shelf_write(struct shelf shelf, uint64_t number, struct slice bytes)
{
    struct shelf_key key = key_of(shelf.origin, number);
    sherd_job *job = NULL;
    sherd_batch *batch = sherd_batch_new();
    status code = batch ? sherd_job_open(shelf.store, &job) : error_memory();
    /* Like the store's own records, any one component has it. */
    if (code == OK)
        code = sherd_batch_add_block(batch, bytes.data, bytes.size, NULL, 0,
                                     sherd_store_width(shelf.store) - 1);
    if (code == OK)
        code = sherd_root_write(job, key.bytes, key.size, batch);
    sherd_batch_free(batch);
    sherd_job_close(job);
    return code;
}
