/* Caches each disk's Bloom filter, to find the records that lie in overflow containers. The map
 * does not say where those are. Every call is thread-safe. */
#pragma once

#include "base/pool.h"
#include "cluster/membership/coordinator.h"

struct filters;

status filters_new(const struct env *env, struct coordinator *coordinator,
                   struct transport *transport, struct pool *pool, struct filters **out);
void filters_free(struct filters *filters);

/* The time on the clock that filters_refresh goes by. */
int64_t filters_now_ns(const struct filters *filters);

/* Returns once every disk that answers has been asked at this time or later. */
status filters_refresh(struct filters *filters, int64_t since_ns);

/* The same for a few seconds ago, unless another thread is at it. */
status filters_keep_fresh(struct filters *filters);

/* Raises `disk` to the first from there on that is up and may have the record. */
bool filters_find(struct filters *filters, struct record_id record, uint32_t *disk);
