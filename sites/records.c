#include "sites/records.h"

#include <string.h>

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

struct numbered_series site_records(sherd_store *store, const struct site_id *origin)
{
    return (struct numbered_series){store, origin ? numbered_name(NUMBERED_SITE_LOG, origin->bytes)
                                                  : numbered_name(NUMBERED_SITE_SETTINGS, NULL)};
}

status site_records_list_logs(sherd_store *store, struct log_ends *out)
{
    struct numbered_series all = {store, numbered_name(NUMBERED_SITE_LOG, NULL)};
    struct numbered_key from = all.name;
    for (size_t logs = 0; logs <= MAX_ORIGINS; logs++) {
        struct numbered_root newest;
        TRY(numbered_find(all, from, &newest));
        if (!newest.number)
            return OK;
        struct log_end end = {.number = newest.number};
        memcpy(end.origin.bytes, newest.name.bytes + all.name.size, sizeof end.origin);
        TRY(ARRAY_PUSH(out, end));
        /* Nothing of this log sorts after number 0. */
        from = numbered_key(newest.name, 0);
    }
    return error_new(ERR_INVALID, "a store keeps the logs of at most %d sites", MAX_ORIGINS);
}

status site_record_unpack(const sherd_batch *batch, const ProtobufCMessageDescriptor *type,
                          void *out)
{
    struct slice data;
    data.data = sherd_batch_data(batch, 0, &data.size);
    return site_record_decode(data, type, out);
}

status site_record_decode(struct slice data, const ProtobufCMessageDescriptor *type, void *out)
{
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
