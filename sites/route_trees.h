/* Chooses the route by which a reader best reaches each site, and groups the sites that are close
 * to each other, as the Segank paper does. It does no I/O. */
#pragma once

#include "base/util.h"

enum {
    GRAPH_NODES = 48, /* the reader is node 0 */
    TYPICAL_BLOCK_BYTES = 16 << 10
};

struct link_cost {
    uint64_t round_trip_ns;
    uint64_t rate_bytes; /* in a second; 0 if there is no such link */
};

/* A node that does not relay reads has no outgoing links. */
struct site_graph {
    size_t count;
    unsigned most_hops;
    struct link_cost links[GRAPH_NODES][GRAPH_NODES]; /* from, to */
};

struct route_branch {
    uint8_t parent;
    uint8_t hops;
    uint8_t group;         /* a node of it; the same for sites that are close to each other */
    struct link_cost cost; /* from the reader, through the parents */
};

enum tree_kind {
    TREE_SINGLE, /* each site by its quickest route */
    TREE_STREAM  /* each site by the route with the most bandwidth */
};

uint64_t link_cost_ns(struct link_cost cost, uint64_t bytes);

void route_tree_build(const struct site_graph *graph, enum tree_kind kind,
                      struct route_branch tree[GRAPH_NODES]);
