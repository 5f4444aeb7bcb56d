#include "storaged/chain/location_cache.h"

#include <stdlib.h>

enum {
    HINT_SLOTS = 16384,
    TABLE_SLOTS = 256
};

struct hint {
    struct address address;
    struct copy copy;
};

struct hints {
    struct monitor *monitor;
    uint64_t tables[TABLE_SLOTS];
    struct hint slots[HINT_SLOTS];
};

status hints_new(const struct env *env, struct hints **out)
{
    struct hints *hints = calloc(1, sizeof *hints);
    if (!hints || !(hints->monitor = monitor_new(env))) {
        free(hints);
        return error_memory();
    }
    *out = hints;
    return OK;
}

void hints_free(struct hints *hints)
{
    if (hints)
        monitor_free(hints->monitor);
    free(hints);
}

/* These digest bytes lie past the route, which the blocks of one table partly share. */
static struct hint *slot_of(struct hints *hints, const struct address *address)
{
    return &hints->slots[load_u32(address->bytes + 9) % HINT_SLOTS];
}

bool hints_get(struct hints *hints, const struct address *address, struct copy *copy)
{
    monitor_lock(hints->monitor);
    const struct hint *hint = slot_of(hints, address);
    bool found = hint->copy.position && address_equal(&hint->address, address);
    *copy = hint->copy;
    monitor_unlock(hints->monitor);
    return found;
}

bool hints_want(struct hints *hints, struct prefix prefix, uint64_t position)
{
    uint64_t name = (position ^ prefix.bits) * UINT64_C(0x9e3779b97f4a7c15);
    monitor_lock(hints->monitor);
    uint64_t *slot = &hints->tables[(name >> 32) % TABLE_SLOTS];
    bool wanted = *slot != name;
    *slot = name;
    monitor_unlock(hints->monitor);
    return wanted;
}

void hints_add(struct hints *hints, struct rows rows)
{
    monitor_lock(hints->monitor);
    for (struct row row; rows_next(&rows, &row);)
        if (!row.copy.is_delta)
            *slot_of(hints, &row.address) = (struct hint){row.address, row.copy};
    monitor_unlock(hints->monitor);
}
