#include "storaged/chain/readback.h"

#include "format/container/record_filter.h"

#include <stdlib.h>

status readback_list_damage(status outcome, struct slice bytes, struct record_id id, unsigned width,
                            struct damages *out)
{
    struct record record;
    if (outcome != OK || record_take(bytes, &record) != OK || !record.column ||
        record.header.id.position != id.position || record.header.id.component != id.component)
        return ARRAY_PUSH(
            out, ((struct damage){copy_for_metadata(id.position, width), bit(id.component), 0}));
    struct row row;
    for (struct rows rows = rows_of(&record.header, record.table); rows_next(&rows, &row);)
        if (!slot_is_sound(record.column + row.at, &row.copy, width, id.component))
            TRY(ARRAY_PUSH(out, ((struct damage){row.copy, bit(id.component), 0})));
    return OK;
}

status readback_record(const struct server_context *server, uint32_t disk, struct record_id id,
                       bool *is_sound)
{
    struct transport *transport = server->transport;
    SCOPED_MAP *map = coordinator_map(server->coordinator);
    SCOPED_BUFFER bytes = {0};
    struct damages damages = {0};
    status code = transport->disk->read_record(transport, disk, id, READ_FROM_MEDIUM, &bytes);
    if (code == OK || code == ERR_IO || code == ERR_CORRUPT || code == ERR_MISSING)
        code = readback_list_damage(code, buffer_slice(&bytes), id, map_width(map), &damages);
    *is_sound = code == OK && damages.count == 0;
    if (code == OK && damages.count)
        code = transport->chain->note_damage(transport, id.prefix, 0, damages.items, damages.count);
    free(damages.items);
    return code;
}

struct readback {
    const struct server_context *server;
    struct record_id id;
    uint32_t holders, disks[MAX_WIDTH];
    _Atomic uint32_t sound;
};

static status read_component(void *context, size_t component)
{
    struct readback *readback = context;
    struct record_id id = readback->id;
    bool is_sound = false;
    id.component = (uint8_t)component;
    if (readback->holders & bit(id.component))
        TRY(readback_record(readback->server, readback->disks[component], id, &is_sound));
    readback->sound |= is_sound ? bit(id.component) : 0;
    return OK;
}

status readback_synchrun(const struct server_context *server, const struct view *view,
                         uint64_t position, uint32_t *sound)
{
    struct readback readback = {server, .id = {view->prefix, position, 0}};
    readback.holders = view_holders(view, server->coordinator, position, readback.disks);
    status code = pool_for_each(server->pool, view->width, view->width, read_component, &readback);
    *sound = readback.sound;
    return code;
}
