#include "cluster/map/placement.h"
#include "storaged/chain/placement_check.h"
#include "support/test.h"

enum {
    WIDTH = 4,
    DISKS = 7,
    POSITION = 1
};

static unsigned every_disk_is_up(struct coordinator *coordinator, uint32_t disk)
{
    (void)coordinator;
    (void)disk;
    return DISK_FLAG_UP;
}

static struct map *make_map(void)
{
    struct map *map;
    assert_ok(map_new(&map));
    map_settings(map)->width = WIDTH;
    map_settings(map)->redundancy = 1;
    for (unsigned i = 0; i < DISKS; i++)
        assert_ok(map_add_disk(map, (uint8_t[ID_BYTES]){(uint8_t)i}, "disk", "node", 0));
    assert_ok(placement_create(map, 1));
    supernode_allow_overflow(map_supernode(map, 0));
    return map;
}

static void hold(struct view *view, uint32_t disk, unsigned component)
{
    struct holding holding = {disk, (uint8_t)component, {0}};
    assert_ok(spans_add(&holding.spans, 0, POSITION));
    assert_ok(ARRAY_PUSH(&view->holdings, holding));
}

/* Three components overflow, each on a disk of its own, and have spare copies on those of the
 * others. If a spare could hide that, a move would never be seen to be done. */
static void spare_copies_do_not_hide_a_safe_arrangement(void **state)
{
    (void)state;
    struct map *map = make_map();
    const Pb__Supernode *supernode = map_supernode(map, 0);
    struct coordinator coordinator = {&(struct coordinator_ops){.disk_flags = every_disk_is_up}};
    uint32_t others = low_bits(DISKS), hosts[3];
    for (unsigned c = 0; c < WIDTH; c++)
        others &= ~bit(component_home(supernode->components[c]));
    for (unsigned i = 0; i < 3; i++, others &= others - 1)
        hosts[i] = (uint32_t)__builtin_ctz(others);

    for (uint64_t seed = 0, run = 0; run < 200; run++) {
        struct view view = {.width = WIDTH};
        uint32_t places[MAX_WIDTH], used = 0;
        hold(&view, component_home(supernode->components[3]), 3);
        for (unsigned c = 0; c < 3; c++) {
            for (uint64_t i = 0, first = random_below(&seed, 3); i < 3; i++)
                if ((first + i) % 3 == c || random_below(&seed, 2))
                    hold(&view, hosts[(first + i) % 3], c);
        }
        struct placement_check placement_check = {&view, map, supernode, &coordinator, NULL};
        assert_int_equal(placement_check_find(&placement_check, POSITION, places), low_bits(WIDTH));
        for (unsigned c = 0; c < WIDTH; c++)
            used |= bit(places[c]);
        assert_int_equal(count_bits(used), WIDTH);
        holdings_free(&view.holdings);
    }
    map_release(map);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(spare_copies_do_not_hide_a_safe_arrangement),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
