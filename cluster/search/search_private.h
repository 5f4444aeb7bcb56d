/* Shared by the files that make up the search. */
#pragma once

#include "base/pool.h"
#include "cluster/search/search.h"

enum {
    SEARCH_CALLS_AT_ONCE = 8,
    SEEN_LOOKUPS = 4 * SEARCH_RELAYS_PER_SECOND,
    SHUNNED_SERVERS = 64
};

struct search {
    const struct env *env;
    struct network *network;
    struct search_host *host;
    struct pool *pool;

    /* The tending thread's: a ring of those that were probed lately. */
    uint32_t shunned[SHUNNED_SERVERS];
    size_t shunned_count;

    struct monitor *monitor; /* guards all below, and is never held across a call */
    struct neighbours neighbours;
    uint64_t seen[SEEN_LOOKUPS]; /* a ring */
    size_t seen_count;
    int64_t starts_paid_ns, relays_paid_ns;
    unsigned relaying;
    struct waiter *waiters;
    bool has_searched; /* since it was last tended */
    bool is_pruning;
};

/* ---- search_links.c ---- */

status search_send(struct search *search, uint32_t server, struct rpc *call);

/* Trades lists with a server and measures its distance. Both pointers may be NULL. */
status search_greet(struct search *search, uint32_t server, Pb__Lookup *lookup,
                    int64_t *distance_ns);

/* The other end of that, but for the lookup. */
status search_return_greeting(struct search *search, uint32_t sender, struct rpc *call);

status search_part_from(struct search *search, uint32_t sender, uint32_t witness);
