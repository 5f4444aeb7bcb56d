/* The interface to the service, such as etcd, through which a cluster agrees on its map and on
 * which servers hold a lease. Both are opaque bytes here. Every call is thread-safe, and fails with
 * ERR_UNAVAILABLE within a few seconds if no quorum answers. */
#pragma once

#include "base/buffer.h"

#include <stdlib.h>

enum {
    LEASE_SECONDS = 4
};

/* What one server announces for as long as its lease lasts. */
struct announcement {
    uint32_t server;
    uint32_t at, size; /* within `bytes` */
};

/* Starts zeroed, and may be used again. */
struct consensus_state {
    int64_t revision;  /* of the map; 0 if there is none */
    struct buffer map; /* empty if the revision is the one known already */
    struct ARRAY_OF(struct announcement) announcements;
    struct buffer bytes;
    /* For `confirm` and `has_news`. */
    int64_t moment; /* the service's own revision, which any change raises */
    int64_t lease_count;
};

static inline void consensus_state_free(struct consensus_state *agreed)
{
    buffer_free(&agreed->map);
    buffer_free(&agreed->bytes);
    free(agreed->announcements.items);
}

struct consensus;
struct etcd_health;
struct pool;

struct consensus_ops {
    /* Linearizable, and of one moment. */
    status (*read)(struct consensus *consensus, int64_t known_revision,
                   struct consensus_state *out);
    /* Sets `holds` only if a read now would find what `agreed` has, and then brings its moment up
     * to date. It is linearizable too, and its cost does not grow with the cluster. */
    status (*confirm)(struct consensus *consensus, struct consensus_state *agreed, bool *holds);
    /* Whether word has come, since the last call, of a change after that moment. It never waits,
     * and may miss a change. For one thread, which calls it often. */
    bool (*has_news)(struct consensus *consensus, int64_t moment);
    /* Replaces the map if it is still at `revision`, or with 0 if there is none. ERR_EXISTS if
     * another change came first. After either failure, this one may have been made all the same. */
    status (*swap)(struct consensus *consensus, int64_t revision, struct slice map);
    /* On success, the announcement stands for LEASE_SECONDS from the start of the call. An instance
     * announces for one server, from one thread. */
    status (*announce)(struct consensus *consensus, uint32_t server, struct slice announcement);
    /* Ends the lease at once, if it can. */
    void (*withdraw)(struct consensus *consensus);
    void (*close)(struct consensus *consensus);
    /* Asks each member how it is, as etcd_health.h describes. May be NULL. */
    void (*ask_members)(struct consensus *consensus, struct pool *pool, int64_t round_ns,
                        struct etcd_health *out);
};

struct consensus {
    const struct consensus_ops *ops;
};

static inline void consensus_close(struct consensus *consensus)
{
    if (consensus)
        consensus->ops->close(consensus);
}
