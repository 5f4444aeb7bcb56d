#include "cluster/calls/synchrun_spans.h"
#include "cluster/map/balance.h"
#include "cluster/map/failure_margin.h"
#include "cluster/map/placement.h"
#include "support/test.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    WIDTH = 12,
    MAX_DISKS = 40
};

static struct map *make_map(unsigned disks, unsigned nodes, unsigned supernodes)
{
    struct map *map;
    assert_ok(map_new(&map));
    map_settings(map)->width = WIDTH;
    map_settings(map)->redundancy = 3;
    for (unsigned i = 0; i < disks; i++) {
        char node[16];
        (void)snprintf(node, sizeof node, "node-%u", i % nodes);
        assert_ok(map_add_disk(map, (uint8_t[ID_BYTES]){(uint8_t)i}, "disk", node, 0));
    }
    assert_ok(placement_create(map, supernodes));
    return map;
}

static uint32_t fatal_count(const struct map *map, const Pb__Supernode *supernode,
                            enum domain domain)
{
    uint32_t disks[MAX_WIDTH];
    for (unsigned c = 0; c < WIDTH; c++)
        disks[c] = component_home(supernode->components[c]);
    return margin_fatal_count(map, disks, low_bits(WIDTH), 9, domain);
}

static void any_number_of_disks_fills_evenly(void **state)
{
    (void)state;
    for (unsigned disks = 1; disks <= MAX_DISKS; disks++) {
        struct map *map = make_map(disks, 1, placement_supernodes(disks, 0, WIDTH));
        unsigned loads[MAX_DISKS] = {0}, least = UINT32_MAX, most = 0;
        for (size_t i = 0; i < map_supernode_count(map); i++) {
            for (unsigned c = 0; c < WIDTH; c++)
                loads[component_home(map_supernode(map, i)->components[c])]++;
            if (disks >= WIDTH)
                assert_int_equal(fatal_count(map, map_supernode(map, i), DOMAIN_DISK), 4);
        }
        for (unsigned disk = 0; disk < disks; disk++) {
            least = MIN(least, loads[disk]);
            most = MAX(most, loads[disk]);
        }
        assert_true(most * 16 <= least * 17);
        map_release(map);
    }
}

static void old_data_stays_unless_its_class_would_gain(void **state)
{
    (void)state;
    struct map *map = make_map(12, 12, 1);
    uint32_t on_four[MAX_WIDTH], on_five[MAX_WIDTH], on_twelve[MAX_WIDTH];
    for (uint32_t c = 0; c < WIDTH; c++) {
        on_four[c] = c % 4;
        on_five[c] = c % 5;
        on_twelve[c] = c;
    }
    assert_true(margin_is_as_safe(map, on_five, on_four));
    assert_false(margin_is_as_safe(map, on_four, on_five));
    map_settings(map)->keeps_old_data = true;
    assert_true(margin_is_as_safe(map, on_four, on_five));
    assert_false(margin_is_as_safe(map, on_four, on_twelve));
    map_release(map);
}

static void nodes_come_before_disks(void **state)
{
    (void)state;
    struct map *map = make_map(21, 4, 8);
    for (size_t i = 0; i < map_supernode_count(map); i++)
        assert_int_equal(fatal_count(map, map_supernode(map, i), DOMAIN_NODE), 2);
    map_release(map);
}

static void a_component_leaves_an_absent_disk_and_comes_back_to_it(void **state)
{
    (void)state;
    struct map *map = make_map(WIDTH, 1, 1);
    Pb__Supernode *supernode = map_supernode(map, 0);
    const Pb__Component *moved = supernode->components[5];
    uint32_t home = component_home(moved), disk, step = 0;
    bool up[WIDTH];
    for (uint32_t term = 1; term <= 2; term++) {
        for (unsigned i = 0; i < WIDTH; i++)
            up[i] = term == 2 || i != home;
        supernode->term = term;
        bool any;
        assert_ok(placement_repair(map, supernode, up, term, 7, &any));
        assert_true(any);
        assert_int_equal(component_last_stay(moved)->standing_in_since_ns, term == 1 ? 7 : 0);
    }
    for (unsigned c = 0; c < WIDTH; c++)
        assert_int_equal(supernode->components[c]->n_stays, c == 5 ? 3 : 1);
    assert_true(component_next_disk(moved, 1, &step, &disk) && disk != home);
    assert_true(component_next_disk(moved, 1, &step, &disk) && disk == home);
    assert_false(component_next_disk(moved, 1, &step, &disk));
    map_release(map);
}

static unsigned count_on(const struct map *map, uint32_t disk)
{
    unsigned count = 0;
    for (size_t i = 0; i < map_supernode_count(map); i++)
        for (unsigned c = 0; c < WIDTH; c++)
            count += component_home(map_supernode(map, i)->components[c]) == disk;
    return count;
}

/* Returns how many components moved, and forgets their trails. */
static unsigned balance_all(struct map *map, const struct disk_capacity *capacities)
{
    bool moved;
    unsigned count = 0;
    assert_ok(balance(map, capacities, 0, &moved));
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        for (unsigned c = 0; c < WIDTH; c++) {
            count += map_supernode(map, i)->components[c]->n_stays > 1;
            component_trim(map_supernode(map, i)->components[c]);
        }
    }
    assert_int_equal(moved, count > 0);
    return count;
}

static void a_new_node_draws_its_share_and_then_nothing_moves(void **state)
{
    (void)state;
    struct disk_capacity capacities[MAX_DISKS];
    struct map *map = make_map(4, 4, placement_supernodes(4, 4, WIDTH));
    for (uint32_t disk = 0; disk < MAX_DISKS; disk++)
        capacities[disk] = (struct disk_capacity){true, 0, 0};
    for (unsigned nodes = 5; nodes <= 24; nodes++) {
        char node[16];
        (void)snprintf(node, sizeof node, "node-%u", nodes - 1);
        assert_ok(map_add_disk(map, (uint8_t[ID_BYTES]){(uint8_t)nodes}, "disk", node, 0));
        unsigned length = (unsigned)__builtin_ctz(placement_supernodes(nodes, nodes, WIDTH));
        for (size_t i = 0; i < map_supernode_count(map); i++)
            if (map_supernode(map, i)->prefix_length < length)
                assert_ok(map_split(map, supernode_prefix(map_supernode(map, i)), length));

        size_t total = map_supernode_count(map) * WIDTH;
        assert_true(balance_all(map, capacities) * nodes * 10 <= total * 12);
        assert_int_equal(balance_all(map, capacities), 0);
        for (uint32_t disk = 0; disk < nodes; disk++)
            assert_in_range(count_on(map, disk), total / nodes, total / nodes + 1);
        for (size_t i = 0; i < map_supernode_count(map); i++)
            assert_true(fatal_count(map, map_supernode(map, i), DOMAIN_NODE) >=
                        (nodes >= WIDTH ? 4 : 2));
    }
    map_release(map);
}

static void safety_outranks_load_and_load_outranks_fill(void **state)
{
    (void)state;
    /* One node has five disks, and the three others have one. */
    struct map *map = make_map(4, 4, 2);
    struct disk_capacity capacities[8];
    for (uint8_t disk = 0; disk < 8; disk++) {
        capacities[disk] = (struct disk_capacity){true, disk == 7 ? 1000 : 100, 0};
        if (disk >= 4)
            assert_ok(map_add_disk(map, (uint8_t[ID_BYTES]){disk}, "disk", "node-0", 0));
    }
    assert_true(balance_all(map, capacities) > 0);
    for (uint32_t disk = 0; disk < 8; disk++)
        assert_int_equal(count_on(map, disk), disk == 7 ? 2 : disk >= 1 && disk <= 3 ? 6 : 1);
    map_release(map);
}

static void spans_join_in_any_order_and_keep_their_holes(void **state)
{
    (void)state;
    for (uint64_t run = 0; run < 50; run++) {
        uint64_t seed = run;
        struct spans spans = {0};
        bool held[41] = {0};
        for (int i = 0; i < 60; i++) {
            uint64_t n = 1 + random_below(&seed, 40);
            assert_ok(spans_add(&spans, (n - 1) * 10, n * 10));
            held[n] = true;
        }
        size_t stretches = 0;
        for (uint64_t n = 1; n <= 40; n++) {
            assert_int_equal(spans_cover(&spans, n * 10), held[n]);
            stretches += held[n] && !held[n - 1];
        }
        assert_int_equal(spans.count, stretches);

        uint64_t first = 1 + random_below(&seed, 40),
                 last = first + random_below(&seed, 41 - first);
        assert_ok(spans_remove(
            &spans,
            &(struct spans){&(struct span){(first - 1) * 10, first * 10, last * 10}, 1, 1}));
        for (uint64_t n = 1; n <= 40; n++)
            assert_int_equal(spans_cover(&spans, n * 10), held[n] && (n < first || n > last));
        free(spans.items);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_number_of_disks_fills_evenly),
        cmocka_unit_test(old_data_stays_unless_its_class_would_gain),
        cmocka_unit_test(nodes_come_before_disks),
        cmocka_unit_test(a_component_leaves_an_absent_disk_and_comes_back_to_it),
        cmocka_unit_test(a_new_node_draws_its_share_and_then_nothing_moves),
        cmocka_unit_test(safety_outranks_load_and_load_outranks_fill),
        cmocka_unit_test(spans_join_in_any_order_and_keep_their_holes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
