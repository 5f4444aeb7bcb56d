/* These tables of the index hold the copies that are dead or condemned, and the space that the dead
 * ones waste. */
#include "storaged/index/index_private.h"

#include <stdlib.h>

enum {
    ATTEMPT_SHARED_BYTES = 1 + 8,
    DEATHS_SHARED_BYTES = ATTEMPT_SHARED_BYTES + 8,
    DEATHS_KEY_BYTES = DEATHS_SHARED_BYTES + 9
};

/* The position comes first, so that one seek finds what any of a chain's prefixes has. */
static struct slice key_of_deaths(struct index_key *key, uint64_t attempt_id, struct prefix prefix,
                                  uint64_t position)
{
    uint8_t rest[DEATHS_KEY_BYTES - 1];
    store_u64(rest, attempt_id);
    store_u64(rest + 8, position);
    store_u64(rest + 16, prefix.bits);
    rest[24] = prefix.length;
    return key_start(key, TABLE_DEATHS, (struct slice){rest, sizeof rest});
}

/* Adds the ranges at the cursor, if they were entered under this prefix or under an ancestor. Sets
 * `is_past` if no later key of the same position can be. */
static status take_ranges(const struct kv_cursor *at, struct prefix wanted, struct ranges *out,
                          bool *is_past)
{
    struct slice key = at->key;
    if (key.size != DEATHS_KEY_BYTES || key.data[key.size - 1] > PREFIX_MAX_LENGTH)
        return index_malformed();
    struct prefix prefix = {load_u64(key.data + DEATHS_SHARED_BYTES), key.data[key.size - 1]};
    *is_past = prefix.bits > wanted.bits;
    struct cursor in = cursor_over(at->value);
    return prefix_contains(prefix, wanted) ? deaths_take(&in, &(uint64_t){0}, out) : OK;
}

status index_get_ranges(struct index *index, uint64_t attempt_id, struct prefix prefix,
                        uint64_t position, struct ranges *out)
{
    struct index_key key;
    out->count = 0;
    if (!atomic_load(&index->has_deaths))
        return OK;
    struct kv_cursor at =
        kv_scan(index->kv, key_of_deaths(&key, attempt_id, (struct prefix){0}, position),
                DEATHS_SHARED_BYTES);
    while (kv_next(&at))
        at.code = take_ranges(&at, prefix, out, &at.stop);
    ranges_normalise(out);
    return kv_cursor_end(&at);
}

status index_walk_ranges(struct index *index, uint64_t attempt_id, struct prefix prefix,
                         ranges_visit visit, void *context)
{
    struct index_key key;
    struct ranges ranges = {0};
    struct kv_cursor at = kv_scan(index->kv, key_of_deaths(&key, attempt_id, (struct prefix){0}, 0),
                                  ATTEMPT_SHARED_BYTES);
    while (kv_next(&at)) {
        ranges.count = 0;
        at.code = take_ranges(&at, prefix, &ranges, &(bool){false});
        if (at.code == OK && ranges.count)
            at.code = visit(context, load_u64(at.key.data + ATTEMPT_SHARED_BYTES), &ranges);
    }
    free(ranges.items);
    return kv_cursor_end(&at);
}

status index_forget_ranges(struct index *index, uint64_t last_attempt)
{
    struct index_key key;
    struct kv_cursor at = kv_scan(index->kv, key_of_deaths(&key, 1, (struct prefix){0}, 0), 1);
    while (kv_next(&at) && at.key.size == DEATHS_KEY_BYTES &&
           load_u64(at.key.data + 1) <= last_attempt)
        at.code = index_set(index, at.key, NULL);
    return kv_cursor_end(&at);
}

status index_get_waste(struct index *index, uint32_t disk, uint64_t id, uint64_t *bytes)
{
    struct index_key key;
    SCOPED_BUFFER value = {0};
    status code = kv_get(index->kv, key_of_container(&key, TABLE_WASTE, disk, id), &value, NULL);
    *bytes = value.size == 8 ? load_u64(value.data) : 0;
    return code;
}

uint64_t index_waste_version(struct index *index)
{
    return atomic_load(&index->waste_version);
}

status index_add_waste(struct index *index, uint32_t disk, uint64_t container, uint64_t bytes)
{
    struct index_key key;
    uint64_t before;
    uint8_t value[8];
    TRY(index_get_waste(index, disk, container, &before));
    store_u64(value, before + bytes);
    TRY(index_set(index, key_of_container(&key, TABLE_WASTE, disk, container),
                  &(struct slice){value, sizeof value}));
    atomic_fetch_add(&index->waste_version, 1);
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

struct death_update {
    struct index *index;
    uint64_t attempt_id;
    struct ranges ranges;
    struct buffer value;
};

/* Charges the dead bytes to each container that holds a record of the synchrun. */
static status add_waste_everywhere(struct index *index, struct prefix prefix, uint64_t position,
                                   uint64_t bytes)
{
    struct index_key key;
    struct kv_cursor at = kv_scan(index->kv, key_of_position(&key, TABLE_PLACES, prefix, position),
                                  POSITION_KEY_BYTES);
    while (kv_next(&at)) {
        struct place place = {0};
        at.code = at.key.size == POSITION_KEY_BYTES + 5 ? place_take(at.value, &place)
                                                        : index_malformed();
        if (at.code == OK)
            at.code = index_add_waste(index, load_u32(at.key.data + POSITION_KEY_BYTES + 1),
                                      place.container, MIN(bytes, place.size));
    }
    return kv_cursor_end(&at);
}

static status mark_dead(struct death_update *deaths, struct prefix prefix, struct cursor *table)
{
    struct index *index = deaths->index;
    struct index_key key;
    uint64_t position, bytes = 0;
    bool found;
    deaths->ranges.count = 0;
    TRY(deaths_take(table, &position, &deaths->ranges));
    for (size_t i = 0; i < deaths->ranges.count; i++)
        bytes += deaths->ranges.items[i].to - deaths->ranges.items[i].from;

    struct slice name = key_of_deaths(&key, deaths->attempt_id, prefix, position);
    TRY(kv_get(index->kv, name, &deaths->value, &found));
    struct cursor known = cursor_over(buffer_slice(&deaths->value));
    if (found)
        TRY(deaths_take(&known, &position, &deaths->ranges));
    ranges_normalise(&deaths->ranges);
    buffer_clear(&deaths->value);
    deaths_put(&deaths->value, position, &deaths->ranges);
    TRY(buffer_status(&deaths->value));
    TRY(index_set(index, name, &(struct slice){deaths->value.data, deaths->value.size}));

    for (unsigned length = 0; deaths->attempt_id == 0 && length <= prefix.length; length++)
        TRY(add_waste_everywhere(index, prefix_ancestor(prefix, length), position, bytes));
    return OK;
}

status index_add_ranges(struct index *index, uint64_t attempt_id, struct prefix prefix,
                        struct slice table)
{
    struct death_update deaths = {.index = index, .attempt_id = attempt_id};
    status code = OK;
    atomic_store(&index->has_deaths, true);
    for (struct cursor in = cursor_over(table); code == OK && in.left;)
        code = mark_dead(&deaths, prefix, &in);
    free(deaths.ranges.items);
    buffer_free(&deaths.value);
    return code;
}

status index_add_known_deaths(struct index *index, struct prefix prefix, struct slice table)
{
    monitor_lock(index->writing);
    status code = index_add_ranges(index, 0, prefix, table);
    monitor_unlock(index->writing);
    return code;
}
