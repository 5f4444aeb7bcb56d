/* Fetches extents of one disk in the background, so that a read can give up on a slow disk. */
#pragma once

#include "base/pool.h"
#include "cluster/calls/transport.h"

enum {
    SLOW_SLOTS = 1024
};

struct extent_fetcher {
    const struct env *env;
    struct transport *transport;
    struct pool *pool;
    struct monitor *monitor; /* guards the rest, and each fetch's `finished` and `abandoned` */
    /* Indexed by the disk's number, modulo the size of this table. */
    struct {
        unsigned abandoned;
        int64_t until_ns;
    } slow[SLOW_SLOTS];
};

struct fetch {
    struct task task;
    struct extent_fetcher *fetcher;
    struct fetch *next;
    uint32_t disk;
    struct ARRAY_OF(struct extent) extents;
    uint8_t *bytes; /* the extents, end to end */
    struct error failure;
    status result;
    bool finished, abandoned;
    /* The reader's own. */
    struct ARRAY_OF(uint32_t) runs; /* one for each extent */
    bool started, late, absorbed;
};

/* Call fetcher_end even after a failure. */
status fetcher_begin(struct extent_fetcher *fetcher, const struct env *env,
                     struct transport *transport);
void fetcher_end(struct extent_fetcher *fetcher);

/* Whether a read has lately finished without waiting for this disk. */
bool fetcher_is_slow(struct extent_fetcher *fetcher, uint32_t disk);

/* NULL if memory ran out. */
struct fetch *fetch_new(struct extent_fetcher *fetcher, uint32_t disk);

/* With `here`, it runs on the calling thread and has finished on return. */
status fetch_start(struct fetch *fetch, bool here);

/* Frees the fetch, or leaves it to free itself if it is still running. */
void fetch_drop(struct fetch *fetch);
