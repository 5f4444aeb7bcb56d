/* A cache of the blocks that were read most recently, unsealed, up to a number of bytes. Every call
 * is thread-safe. */
#pragma once

#include "proxyd/read/read.h"

struct block_cache;

status block_cache_new(const struct env *env, uint64_t capacity_bytes, struct block_cache **out);
void block_cache_free(struct block_cache *cache);

/* If the block is there, shows it to `use` and returns true. */
bool block_cache_get(struct block_cache *cache, const struct address *address,
                     void (*use)(void *context, const struct found_block *block), void *context);

/* Copies the block, and forgets those that were used longest ago. */
void block_cache_add(struct block_cache *cache, const struct address *address,
                     const struct found_block *block);
