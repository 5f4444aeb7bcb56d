#include "sites/route_trees.h"

/* Other sites' figures are capped, so that no sum of them overflows. */
static const uint64_t longest_ns = 3600 * (uint64_t)SECOND_NS;

uint64_t link_cost_ns(struct link_cost cost, uint64_t bytes)
{
    uint64_t sending_us = MIN(bytes, UINT32_MAX) * 1000000 / MAX(cost.rate_bytes, 1);
    return MIN(cost.round_trip_ns, longest_ns) + MIN(sending_us, longest_ns / 1000) * 1000;
}

static struct route_branch extend(const struct route_branch *from, size_t parent,
                                  struct link_cost hop)
{
    return (struct route_branch){
        (uint8_t)parent, (uint8_t)(from->hops + 1),
        .cost = {from->cost.round_trip_ns + MIN(hop.round_trip_ns, longest_ns),
                 MIN(from->cost.rate_bytes, hop.rate_bytes)}};
}

/* A relay costs another site's effort, and measurements are rough. So a further hop must gain a
 * quarter. */
static bool is_better(enum tree_kind kind, const struct route_branch *a,
                      const struct route_branch *b)
{
    if (!b->cost.rate_bytes)
        return true;
    uint64_t bytes = kind == TREE_SINGLE ? TYPICAL_BLOCK_BYTES : 64 * MIB;
    return link_cost_ns(a->cost, bytes) * (3U + a->hops) <
           link_cost_ns(b->cost, bytes) * (3U + b->hops);
}

/* Takes the best node that is left, again and again. By time that is the tree of shortest paths,
 * and by rate the widest spanning tree. */
static void grow(const struct site_graph *graph, enum tree_kind kind, struct route_branch *tree)
{
    bool is_taken[GRAPH_NODES] = {false};
    for (size_t node = 0; node < graph->count;) {
        size_t best = graph->count;
        is_taken[node] = true;
        for (size_t next = 0; next < graph->count; next++) {
            struct route_branch by_node = extend(&tree[node], node, graph->links[node][next]);
            if (is_taken[next])
                continue;
            if (by_node.cost.rate_bytes && by_node.hops <= graph->most_hops &&
                is_better(kind, &by_node, &tree[next]))
                tree[next] = by_node;
            if (tree[next].cost.rate_bytes &&
                (best == graph->count || is_better(kind, &tree[next], &tree[best])))
                best = next;
        }
        node = best;
    }
}

/* As in the paper: a block passes between them in under a quarter of the time that it takes from
 * either to the reader. */
static bool are_close(const struct site_graph *graph, const struct route_branch *tree, size_t a,
                      size_t b)
{
    struct link_cost between = graph->links[a][b];
    return between.rate_bytes && tree[a].cost.rate_bytes && tree[b].cost.rate_bytes &&
           4 * link_cost_ns(between, TYPICAL_BLOCK_BYTES) <
               MIN(link_cost_ns(tree[a].cost, TYPICAL_BLOCK_BYTES),
                   link_cost_ns(tree[b].cost, TYPICAL_BLOCK_BYTES));
}

static void join_groups(struct route_branch *tree, size_t count, uint8_t kept, uint8_t ended)
{
    for (size_t node = 0; node < count; node++)
        if (tree[node].group == ended)
            tree[node].group = kept;
}

void route_tree_build(const struct site_graph *graph, enum tree_kind kind,
                      struct route_branch tree[GRAPH_NODES])
{
    for (size_t node = 0; node < graph->count; node++)
        tree[node] = (struct route_branch){.cost.rate_bytes = node ? 0 : UINT64_MAX};
    grow(graph, kind, tree);
    for (size_t node = 0; node < graph->count; node++)
        tree[node].group = (uint8_t)node;
    for (size_t a = 1; a < graph->count; a++)
        for (size_t b = 1; b < graph->count; b++)
            if (are_close(graph, tree, a, b))
                join_groups(tree, graph->count, tree[a].group, tree[b].group);
}
