#include "overlay/placement.h"
#include "overlay/spans.h"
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
    map->pb->width = WIDTH;
    map->pb->redundancy = 3;
    for (unsigned i = 0; i < disks; i++) {
        char node[16];
        (void)snprintf(node, sizeof node, "node-%u", i % nodes);
        assert_ok(map_add_disk(map, (uint8_t[ID_BYTES]){(uint8_t)i}, "disk", node, 0));
    }
    assert_ok(placement_create(map, supernodes));
    return map;
}

static uint32_t fatal_count(const struct map *map, const Pb__Supernode *supernode, bool by_node)
{
    uint32_t disks[MAX_WIDTH];
    for (unsigned c = 0; c < WIDTH; c++)
        disks[c] = component_home(supernode->components[c]);
    return placement_fatal_count(map, disks, low_bits(WIDTH), 9, by_node);
}

static void any_number_of_disks_fills_evenly(void **state)
{
    (void)state;
    for (unsigned disks = 1; disks <= MAX_DISKS; disks++) {
        struct map *map = make_map(disks, 1, placement_default_supernodes(disks, WIDTH));
        unsigned loads[MAX_DISKS] = {0}, least = UINT32_MAX, most = 0;
        for (size_t i = 0; i < map->pb->n_supernodes; i++) {
            for (unsigned c = 0; c < WIDTH; c++)
                loads[component_home(map->pb->supernodes[i]->components[c])]++;
            if (disks >= WIDTH)
                assert_int_equal(fatal_count(map, map->pb->supernodes[i], false), 4);
        }
        for (unsigned disk = 0; disk < disks; disk++) {
            least = MIN(least, loads[disk]);
            most = MAX(most, loads[disk]);
        }
        assert_true(most * 8 <= least * 9);
        map_release(map);
    }
}

static void nodes_come_before_disks(void **state)
{
    (void)state;
    struct map *map = make_map(21, 4, 8);
    for (size_t i = 0; i < map->pb->n_supernodes; i++)
        assert_int_equal(fatal_count(map, map->pb->supernodes[i], true), 2);
    map_release(map);
}

static void a_component_leaves_an_absent_disk_and_comes_back_to_it(void **state)
{
    (void)state;
    struct map *map = make_map(WIDTH, 1, 1);
    Pb__Supernode *supernode = map->pb->supernodes[0];
    const Pb__Component *moved = supernode->components[5];
    uint32_t home = component_home(moved), disk, step = 0;
    bool up[WIDTH];
    for (uint32_t term = 1; term <= 2; term++) {
        for (unsigned i = 0; i < WIDTH; i++)
            up[i] = term == 2 || i != home;
        supernode->term = term;
        assert_ok(placement_mend(map, supernode, up));
    }
    for (unsigned c = 0; c < WIDTH; c++)
        assert_int_equal(supernode->components[c]->n_stays, c == 5 ? 3 : 1);
    assert_true(component_next_disk(moved, 1, &step, &disk) && disk != home);
    assert_true(component_next_disk(moved, 1, &step, &disk) && disk == home);
    assert_false(component_next_disk(moved, 1, &step, &disk));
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
        free(spans.items);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_number_of_disks_fills_evenly),
        cmocka_unit_test(nodes_come_before_disks),
        cmocka_unit_test(a_component_leaves_an_absent_disk_and_comes_back_to_it),
        cmocka_unit_test(spans_join_in_any_order_and_keep_their_holes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
