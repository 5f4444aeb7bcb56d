#include "storaged/readback.h"

#include "base/pool.h"
#include "storaged/thin.h"

status readback_record(const struct surroundings *around, uint32_t disk, struct record_id id,
                       bool *is_sound)
{
    struct transport *transport = around->transport;
    struct buffer bytes = {0};
    struct record record;
    status code = transport->ops->read_record(transport, disk, id, READ_FROM_MEDIUM, &bytes);
    *is_sound = code == OK && record_is_sound(buffer_slice(&bytes), id, &record);
    buffer_free(&bytes);
    if (*is_sound || (code != OK && code != ERR_IO && code != ERR_CORRUPT && code != ERR_MISSING))
        return code;
    struct map *map = coordinator_map(around->coordinator);
    struct damage damage = {copy_for_head(id.position, map->pb->width), bit(id.component), 0};
    map_release(map);
    return transport->ops->note_damage(transport, id.prefix, 0, &damage, 1);
}

struct readback {
    const struct surroundings *around;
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
        TRY(readback_record(readback->around, readback->disks[component], id, &is_sound));
    readback->sound |= is_sound ? bit(id.component) : 0;
    return OK;
}

status readback_synchrun(const struct surroundings *around, const struct view *view,
                         uint64_t position, uint32_t *sound)
{
    struct readback readback = {around, .id = {view->prefix, position, 0}};
    readback.holders = view_holders(view, around->coordinator, position, readback.disks);
    status code = pool_for_each(around->pool, view->width, view->width, read_component, &readback);
    *sound = readback.sound;
    return code;
}
