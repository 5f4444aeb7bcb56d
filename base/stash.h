/* A few spare objects that are dear to make, shared between threads. Starts zeroed. */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

enum {
    STASH_SLOTS = 16
};

struct stash {
    _Atomic(void *) slots[STASH_SLOTS];
};

/* NULL if it is empty. */
static inline void *stash_take(struct stash *stash)
{
    void *spare = NULL;
    for (size_t i = 0; !spare && i < STASH_SLOTS; i++)
        spare = atomic_exchange(&stash->slots[i], NULL);
    return spare;
}

/* Keeps an object unless `limit` are kept already. Returns what the caller must free, or NULL. */
static inline void *stash_give(struct stash *stash, void *spare, size_t limit)
{
    for (size_t i = 0; spare && i < limit && i < STASH_SLOTS; i++)
        spare = atomic_exchange(&stash->slots[i], spare);
    return spare;
}
