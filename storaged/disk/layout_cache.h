/* Once compaction has taken dead rows out of a record, its slots no longer lie at the offsets that
 * they were written at. Finding them takes the record's whole table, and an old snapshot is read a
 * few blocks from each of many records, so the layouts are cached. */
#pragma once

#include "format/container/record_filter.h"
#include "storaged/index/index.h"

/* Slots that still lie end to end. */
struct slot_run {
    uint32_t offset; /* that they were written at */
    uint32_t at;     /* in the column as it is */
    uint32_t size;
};

/* In rising order. */
struct layout ARRAY_OF(struct slot_run);

/* Replaces the contents of `out`, as layout_cache_get does. */
status layout_of(const struct record *record, struct layout *out);

/* Thread-safe, and bounded. A record never changes its place in a container. */
struct layout_cache;

struct layout_cache *layout_cache_new(const struct env *env);
void layout_cache_free(struct layout_cache *cache);

bool layout_cache_get(struct layout_cache *cache, const struct place *place, struct layout *out);
void layout_cache_add(struct layout_cache *cache, const struct place *place,
                      const struct layout *layout);
