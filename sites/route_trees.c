#include "sites/route_trees.h"

/* Other sites' figures are capped, so that no sum of them overflows. */
static const uint64_t longest_ns = 3600 * (uint64_t)SECOND_NS;

uint64_t way_cost_ns(struct link_cost way, uint64_t bytes)
{
    uint64_t sending_us = MIN(bytes, UINT32_MAX) * 1000000 / MAX(way.rate_bytes, 1);
    return MIN(way.round_trip_ns, longest_ns) + MIN(sending_us, longest_ns / 1000) * 1000;
}

static struct branch extend(const struct branch *from, size_t parent, struct link_cost hop)
{
    return (struct branch){(uint8_t)parent, (uint8_t)(from->hops + 1),
                           .way = {from->way.round_trip_ns + MIN(hop.round_trip_ns, longest_ns),
                                   MIN(from->way.rate_bytes, hop.rate_bytes)}};
}

/* A relay costs another site's effort, and measurements are rough. So a further hop must gain a
 * quarter. */
static bool is_better(enum tree_kind kind, const struct branch *a, const struct branch *b)
{
    if (!b->way.rate_bytes)
        return true;
    uint64_t bytes = kind == TREE_SINGLE ? TYPICAL_BLOCK_BYTES : 64 * MIB;
    return way_cost_ns(a->way, bytes) * (3U + a->hops) <
           way_cost_ns(b->way, bytes) * (3U + b->hops);
}

/* Takes the best node that is left, again and again. By time that is the tree of shortest paths,
 * and by rate the widest spanning tree. */
static void grow(const struct site_graph *graph, enum tree_kind kind, struct branch *tree)
{
    bool is_taken[GRAPH_NODES] = {false};
    for (size_t node = 0; node < graph->count;) {
        size_t best = graph->count;
        is_taken[node] = true;
        for (size_t next = 0; next < graph->count; next++) {
            struct branch by_node = extend(&tree[node], node, graph->ways[node][next]);
            if (is_taken[next])
                continue;
            if (by_node.way.rate_bytes && by_node.hops <= graph->most_hops &&
                is_better(kind, &by_node, &tree[next]))
                tree[next] = by_node;
            if (tree[next].way.rate_bytes &&
                (best == graph->count || is_better(kind, &tree[next], &tree[best])))
                best = next;
        }
        node = best;
    }
}

/* As in the paper: a block passes between them in under a quarter of the time that it takes from
 * either to the reader. */
static bool are_close(const struct site_graph *graph, const struct branch *tree, size_t a, size_t b)
{
    struct link_cost between = graph->ways[a][b];
    return between.rate_bytes && tree[a].way.rate_bytes && tree[b].way.rate_bytes &&
           4 * way_cost_ns(between, TYPICAL_BLOCK_BYTES) <
               MIN(way_cost_ns(tree[a].way, TYPICAL_BLOCK_BYTES),
                   way_cost_ns(tree[b].way, TYPICAL_BLOCK_BYTES));
}

static void join_groups(struct branch *tree, size_t count, uint8_t kept, uint8_t ended)
{
    for (size_t node = 0; node < count; node++)
        if (tree[node].group == ended)
            tree[node].group = kept;
}

void tree_build(const struct site_graph *graph, enum tree_kind kind,
                struct branch tree[GRAPH_NODES])
{
    for (size_t node = 0; node < graph->count; node++)
        tree[node] = (struct branch){.way.rate_bytes = node ? 0 : UINT64_MAX};
    grow(graph, kind, tree);
    for (size_t node = 0; node < graph->count; node++)
        tree[node].group = (uint8_t)node;
    for (size_t a = 1; a < graph->count; a++)
        for (size_t b = 1; b < graph->count; b++)
            if (are_close(graph, tree, a, b))
                join_groups(tree, graph->count, tree[a].group, tree[b].group);
}
