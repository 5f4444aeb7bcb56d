#include "cluster/fetch/alternate_record.h"

#include "format/container/record_filter.h"

/* ERR_MISSING unless this disk gives a sound copy. */
static status read_sound(struct transport *transport, uint32_t disk, struct record_id id,
                         struct buffer *out)
{
    struct record record;
    buffer_clear(out);
    status code = transport->disk->read_record(transport, disk, id, READ_WHOLE, out);
    if (code == ERR_MEMORY)
        return code;
    return code == OK && record_is_sound(buffer_slice(out), id, &record) ? OK : ERR_MISSING;
}

status alternate_record_find(struct filters *filters, struct transport *transport,
                             struct coordinator *coordinator, const Pb__Supernode *supernode,
                             struct record_id id, struct buffer *out)
{
    const Pb__Component *component = supernode->components[id.component];
    status code = ERR_MISSING;
    uint32_t disk, step = 0;
    while (code == ERR_MISSING &&
           component_next_disk(component, position_term(id.position), &step, &disk))
        if (coordinator_disk_is_up(coordinator, disk))
            code = read_sound(transport, disk, id, out);
    if (code != ERR_MISSING || !supernode->may_overflow)
        return code;
    TRY(filters_refresh(filters, filters_now_ns(filters)));
    for (disk = 0; code == ERR_MISSING && filters_find(filters, id, &disk); disk++)
        code = read_sound(transport, disk, id, out);
    return code;
}
