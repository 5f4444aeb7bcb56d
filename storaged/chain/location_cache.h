/* The location cache remembers where blocks lie, and is filled a table at a time. A stream that
 * repeats one block of a synchrun most likely repeats the next ones, which then need no look-up in
 * the index. An entry says only that such a copy was once written. Every call is thread-safe. */
#pragma once

#include "base/env.h"
#include "format/container/record.h"

struct location_cache;

status location_cache_new(const struct env *env, struct location_cache **out);
void location_cache_free(struct location_cache *cache);

bool location_cache_get(struct location_cache *cache, const struct address *address,
                        struct copy *copy);

/* True if this synchrun's table was not offered lately, and so is worth reading. */
bool location_cache_wants(struct location_cache *cache, struct prefix prefix, uint64_t position);

void location_cache_add(struct location_cache *cache, struct rows rows);
