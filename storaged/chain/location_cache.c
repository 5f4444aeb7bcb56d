#include "storaged/chain/location_cache.h"

#include <stdlib.h>

enum {
    LOCATION_SLOTS = 16384,
    TABLE_SLOTS = 256
};

struct cached_location {
    struct address address;
    struct copy copy;
};

struct location_cache {
    struct monitor *monitor;
    uint64_t tables[TABLE_SLOTS];
    struct cached_location slots[LOCATION_SLOTS];
};

status location_cache_new(const struct env *env, struct location_cache **out)
{
    struct location_cache *cache = calloc(1, sizeof *cache);
    if (!cache || !(cache->monitor = monitor_new(env))) {
        free(cache);
        return error_memory();
    }
    *out = cache;
    return OK;
}

void location_cache_free(struct location_cache *cache)
{
    if (cache)
        monitor_free(cache->monitor);
    free(cache);
}

/* These digest bytes lie past the route, which the blocks of one table partly share. */
static struct cached_location *slot_of(struct location_cache *cache, const struct address *address)
{
    return &cache->slots[load_u32(address->bytes + 9) % LOCATION_SLOTS];
}

bool location_cache_get(struct location_cache *cache, const struct address *address,
                        struct copy *copy)
{
    monitor_lock(cache->monitor);
    const struct cached_location *cached = slot_of(cache, address);
    bool found = cached->copy.position && address_equal(&cached->address, address);
    *copy = cached->copy;
    monitor_unlock(cache->monitor);
    return found;
}

bool location_cache_wants(struct location_cache *cache, struct prefix prefix, uint64_t position)
{
    uint64_t name = (position ^ prefix.bits) * UINT64_C(0x9e3779b97f4a7c15);
    monitor_lock(cache->monitor);
    uint64_t *slot = &cache->tables[(name >> 32) % TABLE_SLOTS];
    bool wanted = *slot != name;
    *slot = name;
    monitor_unlock(cache->monitor);
    return wanted;
}

void location_cache_add(struct location_cache *cache, struct rows rows)
{
    monitor_lock(cache->monitor);
    for (struct row row; rows_next(&rows, &row);)
        if (!row.copy.is_delta)
            *slot_of(cache, &row.address) = (struct cached_location){row.address, row.copy};
    monitor_unlock(cache->monitor);
}
