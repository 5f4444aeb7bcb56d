/* Keeps a few objects that are expensive to create, so that any thread can reuse them without a
 * lock. The cache starts zeroed. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

enum {
    OBJECT_CACHE_SLOTS = 16
};

struct object_cache {
    _Atomic(void *) slots[OBJECT_CACHE_SLOTS];
};

/* NULL if it is empty. */
static inline void *object_cache_take(struct object_cache *cache)
{
    void *spare = NULL;
    for (size_t i = 0; !spare && i < OBJECT_CACHE_SLOTS; i++)
        spare = atomic_exchange(&cache->slots[i], NULL);
    return spare;
}

/* Keeps an object unless `limit` are kept already. Returns what the caller must free, or NULL. */
static inline void *object_cache_give(struct object_cache *cache, void *spare, size_t limit)
{
    for (size_t i = 0; spare && i < limit && i < OBJECT_CACHE_SLOTS; i++)
        spare = atomic_exchange(&cache->slots[i], spare);
    return spare;
}
