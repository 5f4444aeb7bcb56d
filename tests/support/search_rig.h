/* The shipping search on many simulated servers. Their network is the LWDLS paper's: a fat tree of
 * three levels, whose links take 5 microseconds. */
#pragma once

#include "cluster/search/search.h"
#include "support/simulation.h"

struct searcher {
    struct search_host host;
    struct network network;
    struct search_rig *rig;
    uint32_t number;
    struct search *search;
    bool is_down;
    unsigned asked; /* how many lookups have reached it */
};

struct search_rig {
    struct simulation *simulation;
    const struct env *env;
    uint32_t count;
    struct searcher *servers;
    uint32_t *slots;                            /* where each server is plugged in */
    uint64_t calls;                             /* each a message and its acknowledgement */
    unsigned lost_per_thousand;                 /* of messages and of acknowledgements */
    void (*after_call)(struct search_rig *rig); /* may be NULL */
};

/* The paper's overlay: each server in turn draws `links` of those before it, at random. A draw may
 * repeat, since that gives the mean degrees that the paper states. */
struct search_rig *search_rig_new(uint64_t seed, uint32_t count, uint32_t links);
void search_rig_free(struct search_rig *rig);

void search_rig_link(struct search_rig *rig, uint32_t a, uint32_t b);

/* The key by which the others know a server. One past the last is a stranger's. */
struct public_key search_rig_key(uint32_t server);

struct outcome {
    uint32_t reached; /* servers, with the origin */
    uint64_t calls;
    bool is_found;
    int64_t found_ns;
};

/* Searches for something that only `holder` has, and waits until the network is quiet. Each
 * server's `asked` then says whether it was reached. */
struct outcome search_rig_run(struct search_rig *rig, uint32_t origin, uint32_t holder,
                              unsigned hops, bool is_plain);

/* Has every server tend its links once, each at some moment within `spread_ns`. */
void search_rig_tend(struct search_rig *rig, int64_t spread_ns);

struct shape {
    double mean_neighbours, mean_distance_us;
    size_t fewest_neighbours;
    bool is_connected; /* by links that both ends have */
};

struct shape search_rig_shape(struct search_rig *rig);
