#include "storaged/disk/layout_cache.h"

#include <stdlib.h>
#include <string.h>

enum {
    SLOT_BITS = 12,
    MAX_RUNS = 1 << 16 /* 768 KiB */
};

struct layout_slot {
    uint64_t container, offset;
    struct slot_run *runs;
    size_t count;
};

struct layout_cache {
    struct monitor *monitor;
    size_t runs, hand;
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

struct layout_cache *layout_cache_new(const struct env *env)
{
    struct layout_cache *cache = calloc(1, sizeof *cache);
    if (cache && (cache->monitor = monitor_new(env)))
        return cache;
    free(cache);
    return NULL;
}

static void empty(struct layout_cache *cache, struct layout_slot *slot)
{
    cache->runs -= slot->count;
    free(slot->runs);
    *slot = (struct layout_slot){0};
}

void layout_cache_free(struct layout_cache *cache)
{
    if (!cache)
        return;
    for (size_t i = 0; cache->runs && i < COUNT_OF(cache->slots); i++)
        empty(cache, &cache->slots[i]);
    monitor_free(cache->monitor);
    free(cache);
}

static struct layout_slot *slot_of(struct layout_cache *cache, const struct place *place)
{
    return &cache->slots[(place->container + place->offset) * UINT64_C(0x9e3779b97f4a7c15) >>
                         (64 - SLOT_BITS)];
}

bool layout_cache_get(struct layout_cache *cache, const struct place *place, struct layout *out)
{
    const struct layout_slot *slot = slot_of(cache, place);
    out->count = 0;
    monitor_lock(cache->monitor);
    bool found = slot->count && slot->container == place->container &&
                 slot->offset == place->offset && ARRAY_RESERVE(out, slot->count) == OK;
    if (found)
        memcpy(out->items, slot->runs, (out->count = slot->count) * sizeof *out->items);
    monitor_unlock(cache->monitor);
    return found;
}

void layout_cache_add(struct layout_cache *cache, const struct place *place,
                      const struct layout *layout)
{
    size_t bytes = layout->count * sizeof *layout->items;
    struct slot_run *runs = bytes && layout->count <= MAX_RUNS ? malloc(bytes) : NULL;
    if (!runs)
        return;
    memcpy(runs, layout->items, bytes);
    struct layout_slot *slot = slot_of(cache, place);
    monitor_lock(cache->monitor);
    empty(cache, slot);
    while (cache->runs + layout->count > MAX_RUNS)
        empty(cache, &cache->slots[cache->hand++ % COUNT_OF(cache->slots)]);
    *slot = (struct layout_slot){place->container, place->offset, runs, layout->count};
    cache->runs += layout->count;
    monitor_unlock(cache->monitor);
}
