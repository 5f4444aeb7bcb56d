#include "sites/route_trees.h"

#include "support/test.h"

static struct link_cost cost(uint64_t round_trip_ms, uint64_t rate_mb)
{
    return (struct link_cost){round_trip_ms * 1000000, rate_mb * 1000000};
}

static void a_single_read_goes_the_quick_way_and_a_stream_the_wide_one(void **state)
{
    (void)state;
    static struct site_graph graph = {.count = 3, .most_hops = 4};
    struct route_branch tree[GRAPH_NODES];
    graph.links[0][1] = cost(40, 100);
    graph.links[1][2] = cost(40, 50);
    graph.links[0][2] = cost(10, 2);
    route_tree_build(&graph, TREE_SINGLE, tree);
    assert_int_equal(tree[2].parent, 0);
    route_tree_build(&graph, TREE_STREAM, tree);
    assert_int_equal(tree[2].parent, 1);
    assert_int_equal(tree[2].cost.rate_bytes, 50000000);
    assert_int_equal(tree[2].cost.round_trip_ns, 80000000);

    graph.links[0][2] = cost(80, 45);
    route_tree_build(&graph, TREE_STREAM, tree);
    assert_int_equal(tree[2].parent, 0);
}

static void sites_that_are_close_to_each_other_form_a_group(void **state)
{
    (void)state;
    static struct site_graph graph = {.count = 5, .most_hops = 4};
    struct route_branch tree[GRAPH_NODES];
    for (size_t site = 1; site < 5; site++)
        graph.links[0][site] = cost(100, 10);
    graph.links[1][2] = graph.links[3][2] = cost(1, 100);
    graph.links[1][4] = cost(50, 100);
    route_tree_build(&graph, TREE_SINGLE, tree);
    assert_true(tree[1].group == tree[2].group && tree[2].group == tree[3].group);
    assert_int_not_equal(tree[4].group, tree[1].group);
}

static void no_way_is_longer_than_a_route_whatever_the_logs_claim(void **state)
{
    (void)state;
    static struct site_graph graph = {.count = GRAPH_NODES, .most_hops = 3};
    struct route_branch tree[GRAPH_NODES];
    for (size_t node = 1; node < GRAPH_NODES; node++)
        graph.links[node - 1][node] = graph.links[node][node - 1] =
            (struct link_cost){UINT64_MAX, 1};
    for (enum tree_kind kind = TREE_SINGLE; kind <= TREE_STREAM; kind++) {
        route_tree_build(&graph, kind, tree);
        for (size_t node = 1; node < GRAPH_NODES; node++)
            assert_int_equal(tree[node].cost.rate_bytes != 0, node <= 3);
        assert_true(tree[3].cost.round_trip_ns > tree[2].cost.round_trip_ns);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_single_read_goes_the_quick_way_and_a_stream_the_wide_one),
        cmocka_unit_test(sites_that_are_close_to_each_other_form_a_group),
        cmocka_unit_test(no_way_is_longer_than_a_route_whatever_the_logs_claim),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
