#include "storaged/disk/record_layout.h"

#include <stdlib.h>
#include <string.h>

enum {
    SLOT_BITS = 12,
    MAX_STRIPS = 1 << 16 /* 768 KiB */
};

struct layout_slot {
    uint64_t container, offset;
    struct slot_run *strips;
    size_t count;
};

struct layouts {
    struct monitor *monitor;
    size_t strips, hand;
    struct layout_slot slots[1 << SLOT_BITS];
};

status layout_of(const struct record *record, struct layout *out)
{
    struct rows rows = rows_of(&record->header, record->table);
    out->count = 0;
    for (struct row row; rows_next(&rows, &row);) {
        const struct slot_run *last = out->count ? &out->items[out->count - 1] : NULL;
        if (!last || last->offset + last->size != row.copy.offset)
            TRY(ARRAY_PUSH(out, ((struct slot_run){row.copy.offset, row.at, 0})));
        out->items[out->count - 1].size += rows.at - row.at;
    }
    return OK;
}

struct layouts *layouts_new(const struct env *env)
{
    struct layouts *layouts = calloc(1, sizeof *layouts);
    if (layouts && (layouts->monitor = monitor_new(env)))
        return layouts;
    free(layouts);
    return NULL;
}

static void empty(struct layouts *layouts, struct layout_slot *slot)
{
    layouts->strips -= slot->count;
    free(slot->strips);
    *slot = (struct layout_slot){0};
}

void layouts_free(struct layouts *layouts)
{
    if (!layouts)
        return;
    for (size_t i = 0; layouts->strips && i < COUNT_OF(layouts->slots); i++)
        empty(layouts, &layouts->slots[i]);
    monitor_free(layouts->monitor);
    free(layouts);
}

static struct layout_slot *slot_of(struct layouts *layouts, const struct place *place)
{
    return &layouts->slots[(place->container + place->offset) * UINT64_C(0x9e3779b97f4a7c15) >>
                           (64 - SLOT_BITS)];
}

bool layouts_get(struct layouts *layouts, const struct place *place, struct layout *out)
{
    const struct layout_slot *slot = slot_of(layouts, place);
    out->count = 0;
    monitor_lock(layouts->monitor);
    bool found = slot->count && slot->container == place->container &&
                 slot->offset == place->offset && ARRAY_RESERVE(out, slot->count) == OK;
    if (found)
        memcpy(out->items, slot->strips, (out->count = slot->count) * sizeof *out->items);
    monitor_unlock(layouts->monitor);
    return found;
}

void layouts_add(struct layouts *layouts, const struct place *place, const struct layout *layout)
{
    size_t bytes = layout->count * sizeof *layout->items;
    struct slot_run *strips = bytes && layout->count <= MAX_STRIPS ? malloc(bytes) : NULL;
    if (!strips)
        return;
    memcpy(strips, layout->items, bytes);
    struct layout_slot *slot = slot_of(layouts, place);
    monitor_lock(layouts->monitor);
    empty(layouts, slot);
    while (layouts->strips + layout->count > MAX_STRIPS)
        empty(layouts, &layouts->slots[layouts->hand++ % COUNT_OF(layouts->slots)]);
    *slot = (struct layout_slot){place->container, place->offset, strips, layout->count};
    layouts->strips += layout->count;
    monitor_unlock(layouts->monitor);
}
