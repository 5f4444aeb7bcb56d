/* The index's tables of copies that are dead or condemned, and of the space that the dead waste. */
#include "storaged/index/index_private.h"

#include <stdlib.h>

enum {
    STAMP_SHARED_BYTES = 1 + 8,
    DEATHS_SHARED_BYTES = STAMP_SHARED_BYTES + 8,
    DEATHS_KEY_BYTES = DEATHS_SHARED_BYTES + 9
};

/* The position comes first, so that one seek finds what any of a chain's prefixes has. */
static struct slice key_of_deaths(struct key *key, uint64_t stamp, struct prefix prefix,
                                  uint64_t position)
{
    uint8_t rest[DEATHS_KEY_BYTES - 1];
    store_u64(rest, stamp);
    store_u64(rest + 8, position);
    store_u64(rest + 16, prefix.bits);
    rest[24] = prefix.length;
    return key_start(key, TABLE_DEATHS, (struct slice){rest, sizeof rest});
}

struct collector {
    struct prefix prefix;
    struct ranges *out;
};

static status collect(void *context, struct slice key, struct slice value, bool *stop)
{
    const struct collector *collector = context;
    if (key.size != DEATHS_KEY_BYTES || key.data[key.size - 1] > PREFIX_MAX_LENGTH)
        return index_malformed();
    struct prefix prefix = {load_u64(key.data + DEATHS_SHARED_BYTES), key.data[key.size - 1]};
    *stop = prefix.bits > collector->prefix.bits;
    if (!prefix_contains(prefix, collector->prefix))
        return OK;
    struct cursor in = cursor_over(value);
    uint64_t position;
    return deaths_take(&in, &position, collector->out);
}

status index_get_ranges(struct index *index, uint64_t stamp, struct prefix prefix,
                        uint64_t position, struct ranges *out)
{
    struct key key;
    out->count = 0;
    if (!atomic_load(&index->has_deaths))
        return OK;
    TRY(kv_scan(index->kv, key_of_deaths(&key, stamp, (struct prefix){0}, position),
                DEATHS_SHARED_BYTES, false, collect, &(struct collector){prefix, out}));
    ranges_normalise(out);
    return OK;
}

struct ranges_walker {
    struct collector collector;
    ranges_visit visit;
    void *context;
};

static status visit_ranges(void *context, struct slice key, struct slice value, bool *stop)
{
    struct ranges_walker *walker = context;
    struct ranges *ranges = walker->collector.out;
    ranges->count = 0;
    TRY(collect(&walker->collector, key, value, stop));
    *stop = false;
    return ranges->count
               ? walker->visit(walker->context, load_u64(key.data + STAMP_SHARED_BYTES), ranges)
               : OK;
}

status index_walk_ranges(struct index *index, uint64_t stamp, struct prefix prefix,
                         ranges_visit visit, void *context)
{
    struct key key;
    struct ranges ranges = {0};
    status code =
        kv_scan(index->kv, key_of_deaths(&key, stamp, (struct prefix){0}, 0), STAMP_SHARED_BYTES,
                false, visit_ranges, &(struct ranges_walker){{prefix, &ranges}, visit, context});
    free(ranges.items);
    return code;
}

struct forgetting {
    struct index *index;
    uint64_t last_stamp;
};

static status forget_entry(void *context, struct slice key, struct slice value, bool *stop)
{
    (void)value;
    const struct forgetting *forgetting = context;
    *stop = key.size != DEATHS_KEY_BYTES || load_u64(key.data + 1) > forgetting->last_stamp;
    return *stop ? OK : index_set(forgetting->index, key, NULL);
}

status index_forget_ranges(struct index *index, uint64_t last_stamp)
{
    struct key key;
    return kv_scan(index->kv, key_of_deaths(&key, 1, (struct prefix){0}, 0), 1, false, forget_entry,
                   &(struct forgetting){index, last_stamp});
}

status index_get_waste(struct index *index, uint32_t disk, uint64_t id, uint64_t *bytes)
{
    struct key key;
    struct buffer value = {0};
    bool found;
    status code = kv_get(index->kv, key_of_container(&key, TABLE_WASTE, disk, id), &value, &found);
    *bytes = value.size == 8 ? load_u64(value.data) : 0;
    buffer_free(&value);
    return code;
}

status index_clear_waste(struct index *index, uint32_t disk, uint64_t id)
{
    struct key key;
    return index_set(index, key_of_container(&key, TABLE_WASTE, disk, id), NULL);
}

uint64_t index_waste_stamp(struct index *index)
{
    return atomic_load(&index->waste_stamp);
}

status index_add_waste(struct index *index, uint32_t disk, uint64_t container, uint64_t bytes)
{
    struct key key;
    uint64_t before;
    uint8_t value[8];
    TRY(index_get_waste(index, disk, container, &before));
    store_u64(value, before + bytes);
    TRY(index_set(index, key_of_container(&key, TABLE_WASTE, disk, container),
                  &(struct slice){value, sizeof value}));
    atomic_fetch_add(&index->waste_stamp, 1);
    return OK;
}

status index_check_waste(struct index *index, uint32_t disk, uint64_t container,
                         const struct record_header *header, struct slice table)
{
    struct ranges dead = {0};
    uint64_t bytes = 0;
    struct row row;
    status code = index_get_deaths(index, header->id.prefix, header->id.position, &dead);
    for (struct rows rows = rows_of(header, table); dead.count && rows_next(&rows, &row);)
        bytes += ranges_cover(&dead, row.copy.offset) ? slot_size(&row.copy, header->width) : 0;
    if (header->kind == RECORD_NOTES && ranges_are_whole(&dead))
        bytes = table.size;
    free(dead.items);
    return code == OK && bytes ? index_add_waste(index, disk, container, bytes) : code;
}

struct burial {
    struct index *index;
    uint64_t stamp;
    struct ranges ranges;
    struct buffer value;
    uint64_t bytes; /* of the ranges that are news */
};

static status waste_place(void *context, struct slice key, struct slice value, bool *stop)
{
    const struct burial *burial = context;
    struct place place = {0};
    *stop = false;
    TRY(key.size == POSITION_KEY_BYTES + 5 ? place_take(value, &place) : index_malformed());
    return index_add_waste(burial->index, load_u32(key.data + POSITION_KEY_BYTES + 1),
                           place.container, MIN(burial->bytes, place.size));
}

static status bury(struct burial *burial, struct prefix prefix, struct cursor *table)
{
    struct index *index = burial->index;
    struct key key;
    uint64_t position;
    bool found;
    burial->ranges.count = burial->bytes = 0;
    TRY(deaths_take(table, &position, &burial->ranges));
    for (size_t i = 0; i < burial->ranges.count; i++)
        burial->bytes += burial->ranges.items[i].to - burial->ranges.items[i].from;

    struct slice name = key_of_deaths(&key, burial->stamp, prefix, position);
    TRY(kv_get(index->kv, name, &burial->value, &found));
    struct cursor known = cursor_over(buffer_slice(&burial->value));
    if (found)
        TRY(deaths_take(&known, &position, &burial->ranges));
    ranges_normalise(&burial->ranges);
    buffer_clear(&burial->value);
    deaths_put(&burial->value, position, &burial->ranges);
    TRY(buffer_status(&burial->value));
    TRY(index_set(index, name, &(struct slice){burial->value.data, burial->value.size}));

    for (unsigned length = 0; burial->stamp == 0 && length <= prefix.length; length++)
        TRY(kv_scan(index->kv,
                    key_of_position(&key, TABLE_PLACES, prefix_ancestor(prefix, length), position),
                    POSITION_KEY_BYTES, false, waste_place, burial));
    return OK;
}

status index_add_ranges(struct index *index, uint64_t stamp, struct prefix prefix,
                        struct slice table)
{
    struct burial burial = {.index = index, .stamp = stamp};
    status code = OK;
    atomic_store(&index->has_deaths, true);
    for (struct cursor in = cursor_over(table); code == OK && in.left;)
        code = bury(&burial, prefix, &in);
    free(burial.ranges.items);
    buffer_free(&burial.value);
    return code;
}

status index_learn_deaths(struct index *index, struct prefix prefix, struct slice table)
{
    monitor_lock(index->writing);
    status code = index_add_ranges(index, 0, prefix, table);
    monitor_unlock(index->writing);
    return code;
}
