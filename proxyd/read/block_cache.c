#include "proxyd/read/block_cache.h"

#include "base/hash.h"

#include <stdlib.h>
#include <string.h>

struct cached {
    struct address address;
    struct found_block block; /* its slices point into `bytes` */
    size_t cost;
    UT_hash_handle hh;
    uint8_t bytes[];
};

struct block_cache {
    uint64_t capacity_bytes;
    struct monitor *monitor;
    struct cached *blocks; /* the table keeps them in the order added */
    uint64_t bytes;
};

status block_cache_new(const struct env *env, uint64_t capacity_bytes, struct block_cache **out)
{
    struct block_cache *cache = calloc(1, sizeof *cache);
    if (!cache || !(cache->monitor = monitor_new(env))) {
        free(cache);
        return error_memory();
    }
    cache->capacity_bytes = capacity_bytes;
    *out = cache;
    return OK;
}

static struct cached *find(const struct block_cache *cache, const struct address *address)
{
    struct cached *cached;
    HASH_FIND_BYHASHVALUE(hh, cache->blocks, address, sizeof *address, address_hash(address),
                          cached);
    return cached;
}

static void unlist(struct block_cache *cache, struct cached *cached)
{
    ASSERT(cache->blocks && (cached == cache->blocks) == !cached->hh.prev);
    HASH_DELETE(hh, cache->blocks, cached);
    cache->bytes -= cached->cost;
}

/* Takes the block. */
static void list(struct block_cache *cache, struct cached *cached)
{
    HASH_ADD_BYHASHVALUE(hh, cache->blocks, address, sizeof cached->address,
                         address_hash(&cached->address), cached);
    if (HASH_ADDED(cached))
        cache->bytes += cached->cost;
    else
        free(cached);
}

static void shrink_to(struct block_cache *cache, uint64_t bytes)
{
    for (struct cached *oldest; (oldest = cache->blocks) && cache->bytes > bytes; free(oldest))
        unlist(cache, oldest);
}

void block_cache_free(struct block_cache *cache)
{
    if (!cache)
        return;
    shrink_to(cache, 0);
    monitor_free(cache->monitor);
    free(cache);
}

bool block_cache_get(struct block_cache *cache, const struct address *address,
                     void (*use)(void *context, const struct found_block *block), void *context)
{
    monitor_lock(cache->monitor);
    struct cached *cached = find(cache, address);
    bool found = cached != NULL;
    if (found) {
        use(context, &cached->block);
        unlist(cache, cached);
        list(cache, cached);
    }
    monitor_unlock(cache->monitor);
    return found;
}

void block_cache_add(struct block_cache *cache, const struct address *address,
                     const struct found_block *block)
{
    struct slice payload = block->packed.payload, pointers = block->pointers;
    size_t cost = sizeof(struct cached) + payload.size + pointers.size;
    struct cached *cached = cost <= cache->capacity_bytes ? malloc(cost) : NULL;
    if (!cached)
        return;
    *cached = (struct cached){.address = *address, .block = *block, .cost = cost};
    cached->block.packed.payload.data = cached->bytes;
    cached->block.pointers.data = cached->bytes + payload.size;
    if (payload.size)
        memcpy(cached->bytes, payload.data, payload.size);
    if (pointers.size)
        memcpy(cached->bytes + payload.size, pointers.data, pointers.size);

    monitor_lock(cache->monitor);
    if (find(cache, address)) {
        free(cached);
    } else {
        shrink_to(cache, cache->capacity_bytes - cost);
        list(cache, cached);
    }
    monitor_unlock(cache->monitor);
}
