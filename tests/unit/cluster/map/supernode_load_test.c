/* Skewed routes, and the splits and moves that even them out. */
#include "cluster/map/balance.h"
#include "cluster/map/failure_margin.h"
#include "cluster/map/placement.h"
#include "cluster/map/supernode_load.h"
#include "support/test.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    WIDTH = 12,
    DISKS = 40,
    BLOCKS = 4000
};

static const uint64_t block_bytes = UINT64_C(1) << 28;

static struct map *make_map(unsigned disks, unsigned supernodes)
{
    struct map *map;
    assert_ok(map_new(&map));
    map_settings(map)->width = WIDTH;
    map_settings(map)->redundancy = 3;
    for (unsigned i = 0; i < disks; i++) {
        char node[16];
        (void)snprintf(node, sizeof node, "node-%u", i);
        assert_ok(map_add_disk(map, (uint8_t[ID_BYTES]){(uint8_t)i}, "disk", node, 0));
    }
    assert_ok(placement_create(map, supernodes));
    return map;
}

static int ascending(const void *a, const void *b)
{
    return ORDER(*(const uint64_t *)a, *(const uint64_t *)b);
}

/* All share their first 20 bits, and half of them their first 40. */
static void crowd(uint64_t seed, uint64_t routes[BLOCKS])
{
    uint64_t centre = random_next(&seed);
    for (size_t i = 0; i < BLOCKS; i++)
        routes[i] = centre ^ random_next(&seed) >> (i % 2 ? 20 : 40);
    qsort(routes, BLOCKS, sizeof *routes, ascending);
}

static struct supernode_weight weigh(const Pb__Supernode *supernode, const uint64_t routes[BLOCKS],
                                     struct profile *profile)
{
    *profile = (struct profile){0};
    for (size_t i = 0; i < BLOCKS; i++)
        if (prefix_covers(supernode_prefix(supernode), routes[i]))
            profile_add(profile, routes[i], block_bytes);
    return (struct supernode_weight){.routed_bytes = profile->bytes};
}

/* Does as the writers would. Returns how many times one had to split. */
static unsigned weigh_and_split(struct map *map, const uint64_t routes[BLOCKS])
{
    unsigned splits = 0;
    do {
        for (size_t i = 0; i < map_supernode_count(map); i++) {
            Pb__Supernode *supernode = map_supernode(map, i);
            struct profile profile;
            struct supernode_weight weight = weigh(supernode, routes, &profile);
            struct load load = load_of(map);
            if (load_has_drifted(map, &load, supernode, weight))
                load_note(supernode, weight);
            splits += load_split(map, supernode_prefix(supernode), &profile) == OK;
        }
    } while (!load_is_settled(map));
    return splits;
}

static bool balance_all(struct map *map)
{
    struct disk_capacity capacities[DISKS];
    bool moved;
    for (size_t i = 0; i < DISKS; i++)
        capacities[i] = (struct disk_capacity){.serves = true};
    assert_ok(balance(map, capacities, 0, &moved));
    return moved;
}

static void a_crowd_of_routes_fills_the_disks_evenly_and_then_nothing_moves(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 5; seed++) {
        uint64_t routes[BLOCKS], held[DISKS] = {0}, mean = BLOCKS * block_bytes / DISKS;
        struct map *map = make_map(DISKS, 8);
        crowd(seed, routes);
        assert_int_equal(weigh_and_split(map, routes), 1);
        assert_in_range(map_supernode_count(map), 8 + 37, 8 + 37 + 30);
        assert_true(balance_all(map));
        assert_int_equal(weigh_and_split(map, routes), 0);
        assert_false(balance_all(map));
        for (size_t i = 0; i < map_supernode_count(map); i++) {
            const Pb__Supernode *supernode = map_supernode(map, i);
            struct profile profile;
            uint64_t bytes = weigh(supernode, routes, &profile).routed_bytes;
            uint32_t disks[MAX_WIDTH];
            for (unsigned c = 0; c < WIDTH; c++)
                held[disks[c] = component_home(supernode->components[c])] += bytes / WIDTH;
            assert_int_equal(margin_fatal_count(map, disks, low_bits(WIDTH), 9, DOMAIN_NODE), 4);
        }
        for (size_t disk = 0; disk < DISKS; disk++)
            assert_in_range(held[disk], mean * 3 / 4, mean * 5 / 4);
        map_release(map);
    }
}

static void only_a_real_change_of_weight_reaches_the_map(void **state)
{
    (void)state;
    struct map *map = make_map(DISKS, 2);
    Pb__Supernode *supernode = map_supernode(map, 0);
    struct load load = load_of(map);
    assert_false(load_has_drifted(map, &load, supernode,
                                  (struct supernode_weight){MIB, 1000 * block_bytes}));
    assert_true(load_is_settled(map));

    load_note(supernode, (struct supernode_weight){100 * block_bytes, 0});
    load = load_of(map);
    assert_false(load_is_settled(map));
    assert_false(load_must_split(&load, supernode));
    assert_false(
        load_has_drifted(map, &load, supernode, (struct supernode_weight){110 * block_bytes, 0}));
    assert_true(
        load_has_drifted(map, &load, supernode, (struct supernode_weight){115 * block_bytes, 0}));
    assert_true(
        load_has_drifted(map, &load, supernode, (struct supernode_weight){85 * block_bytes, 0}));
    map_release(map);
}

static void disks_that_each_hold_a_part_of_everything_need_no_split(void **state)
{
    (void)state;
    uint64_t routes[BLOCKS];
    struct map *map = make_map(WIDTH, 2);
    crowd(1, routes);
    assert_int_equal(weigh_and_split(map, routes), 0);
    map_settings(map)->component_bytes = BLOCKS * block_bytes / WIDTH / 2;
    assert_int_equal(weigh_and_split(map, routes), 1);
    map_release(map);
}

static void splitting_stops_at_its_limits(void **state)
{
    (void)state;
    uint64_t routes[BLOCKS] = {0};
    struct map *map = make_map(DISKS, 1);
    assert_int_equal(weigh_and_split(map, routes), 1);
    assert_int_equal(map_supernode_count(map), PREFIX_MAX_LENGTH + 1);

    map_settings(map)->component_bytes = 1;
    crowd(1, routes);
    assert_true(weigh_and_split(map, routes) > 0);
    assert_int_equal(load_of(map).deep_splits, MAP_MAX_DEEP_SPLITS);
    map_release(map);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_crowd_of_routes_fills_the_disks_evenly_and_then_nothing_moves),
        cmocka_unit_test(only_a_real_change_of_weight_reaches_the_map),
        cmocka_unit_test(disks_that_each_hold_a_part_of_everything_need_no_split),
        cmocka_unit_test(splitting_stops_at_its_limits),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
