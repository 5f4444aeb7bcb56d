/* Disks of uneven sizes, and containers that overflow to other disks. */
#include "storaged/disk/label.h"
#include "storaged/overflow/overflow_container.h"
#include "support/rig.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Two small disks take 3 MiB of data each, and four large ones 7.5 MiB. A block needs four. */
enum {
    DISKS = 6,
    SMALL_DISKS = 2,
    ROOM_BYTES = 36 << 20
};

static struct rig rig;
static unsigned written;

static struct dag dag_number(unsigned number)
{
    return (struct dag){number + 1, 16, 100000, 0};
}

static void give_capacity(unsigned disk, uint64_t bytes)
{
    char path[PATH_MAX];
    (void)snprintf(path, sizeof path, "%s/disk-%02u", rig.folder, disk);
    assert_ok(admin_add_disk(rig.store, "", path, bytes));
}

static void start(uint64_t seed)
{
    struct disk_setting small = {.capacity_bytes = 4 * MIB};
    rig_start(
        &rig, seed, DISKS,
        (struct store_settings){.disks = &small, .width = 4, .redundancy = 1, .supernodes = 2});
    for (unsigned disk = SMALL_DISKS; disk < DISKS; disk++)
        give_capacity(disk, 23 * MIB / 2);
    written = 0;
}

static status write_until(unsigned count)
{
    for (; written < count; written++)
        TRY(dag_write(rig.store, dag_number(written), NULL));
    return OK;
}

/* Placing by hash alone would have stopped at about 16. */
static int set_up(void **state)
{
    (void)state;
    start(1);
    assert_ok(write_until(20));
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    rig_end(&rig);
    return 0;
}

static uint64_t used_bytes(void)
{
    Pb__StoreReport *report = NULL;
    uint64_t bytes = 0;
    assert_ok(admin_status(rig.store, &report));
    for (size_t disk = 0; disk < report->n_disks; disk++)
        bytes += report->disks[disk]->used_bytes;
    message_free(report);
    return bytes;
}

static unsigned count_overflowing(void)
{
    struct label label;
    unsigned count = 0;
    assert_ok(label_read(env_system(), rig.location, &label));
    for (size_t i = 0; i < map_supernode_count(label.map); i++)
        count += map_supernode(label.map, i)->may_overflow != 0;
    map_release(label.map);
    return count;
}

static void assert_all_restore(void)
{
    for (unsigned i = 0; i < written; i++)
        assert_ok(dag_verify(rig.store, dag_number(i)));
}

static void assert_survives(unsigned disk)
{
    rig_close(&rig);
    rig_unplug(&rig, disk);
    assert_ok(rig_open(&rig));
    assert_all_restore();
    rig_close(&rig);
    rig_plug(&rig, disk);
    assert_ok(rig_open(&rig));
}

static void every_disk_fills_and_any_one_may_fail(void **state)
{
    (void)state;
    assert_status(write_until(100), ERR_FULL);
    assert_true(used_bytes() > (uint64_t)ROOM_BYTES / 100 * 88);
    rig_assert_rebuilt(&rig, 1);
    rig_close(&rig);
    rig_delete_index(&rig);
    for (unsigned disk = 0; disk < DISKS; disk++)
        assert_survives(disk);
}

static const char *twin_of(const char *path, char twin[PATH_MAX])
{
    (void)snprintf(twin, PATH_MAX, "%s/disk-%02u/containers%s", rig.folder, DISKS - 1,
                   strrchr(path, '/'));
    return twin;
}

static void make_twin(const char *path, void *context)
{
    (void)context;
    char twin[PATH_MAX], bytes[1 << 16];
    FILE *from = fopen(path, "r"), *to = fopen(twin_of(path, twin), "wx");
    ASSERT(from && to);
    for (size_t size = sizeof bytes; size == sizeof bytes;) {
        size = fread(bytes, 1, sizeof bytes, from);
        assert_int_equal(fwrite(bytes, 1, size, to), size);
    }
    assert_int_equal(fclose(from) | fclose(to), 0);
}

static void scribble_twin(const char *path, void *seed)
{
    char twin[PATH_MAX];
    scribble(twin_of(path, twin), seed);
}

/* A move or a split leaves a record on two disks for a while, and `status` may count either. */
static void damage_a_disk_and_one_of_two_twins(void (*damage)(const char *, void *))
{
    assert_ok(admin_tune(rig.store, &(Pb__Tuning){.moving = MOVING_OFF}));
    rig_close(&rig);
    rig_for_each_container(&rig, 2, make_twin, NULL);
    assert_ok(rig_open(&rig));
    rig_close(&rig);
    rig_for_each_container(&rig, 2, damage, &(uint64_t){2});
    rig_for_each_container(&rig, 3, scribble, &(uint64_t){3});
    assert_ok(rig_open(&rig));
}

static void a_read_goes_on_from_a_damaged_overflow_copy_to_its_home(void **state)
{
    (void)state;
    damage_a_disk_and_one_of_two_twins(scribble_twin);
    assert_all_restore();
}

static void a_scrub_repairs_a_damaged_home_from_its_overflow_copy(void **state)
{
    (void)state;
    damage_a_disk_and_one_of_two_twins(scribble);
    Pb__ScrubProgress scrub = rig_scrub(&rig);
    assert_true(scrub.damaged_fragments > 0);
    assert_int_equal(scrub.lost_blocks, 0);
    assert_int_equal(rig_scrub(&rig).damaged_fragments, 0);
    assert_survives(DISKS - 1);
}

static void overflow_copies_are_scrubbed_split_drained_and_rebuilt(void **state)
{
    (void)state;
    rig_close(&rig);
    rig_for_each_container(&rig, 5, scribble, &(uint64_t){1});
    assert_ok(rig_open(&rig));
    assert_true(rig_scrub(&rig).damaged_fragments > 0);
    assert_int_equal(rig_scrub(&rig).damaged_fragments, 0);

    give_capacity(DISKS, 32 * MIB);
    give_capacity(DISKS + 1, 32 * MIB);
    assert_ok(admin_tune(rig.store, &(Pb__Tuning){.component_bytes = 2 * MIB}));
    assert_ok(admin_drain_disks(rig.store, &(struct disk_numbers){&(uint32_t){4}, 1, 1}));
    assert_ok(rig_rebuild(&rig));
    assert_int_equal(rig_disk_bytes(&rig, 4), 0);
    assert_true(rig_status(&rig)->n_supernodes > 2);
    rig_assert_rebuilt(&rig, 1);

    rig_close(&rig);
    rig_unplug(&rig, 3);
    assert_ok(rig_open(&rig));
    assert_ok(rig_rebuild(&rig));
    rig_assert_rebuilt(&rig, 1);
    assert_survives(2);
    assert_survives(DISKS);

    /* What it held was rebuilt, so nothing is left twice. */
    uint64_t before = used_bytes();
    rig_close(&rig);
    rig_plug(&rig, 3);
    assert_ok(rig_open(&rig));
    assert_ok(rig_rebuild(&rig));
    rig_assert_rebuilt(&rig, 1);
    assert_true(used_bytes() < before + before / 10);

    /* By now some components lie on each other's homes. */
    for (unsigned disk = 0; disk < DISKS + 2; disk++)
        if (disk != 4)
            give_capacity(disk, 64 * MIB);
    assert_ok(rig_rebuild(&rig));
    assert_int_equal(count_overflowing(), 0);
    rig_assert_rebuilt(&rig, 1);
    assert_survives(5);
}

static sherd_status delete_root(void *context, const void *key, size_t size)
{
    (void)context;
    return sherd_root_delete(rig.store, key, size);
}

static void overflow_copies_are_reclaimed(void **state)
{
    (void)state;
    assert_ok(sherd_root_list(rig.store, "", 0, delete_root, NULL));
    for (Pb__GcProgress gc = {.abandons = true}; gc.stage != GC_DONE;)
        assert_ok(admin_gc_step(rig.store, &gc));
    assert_true(used_bytes() < MIB);
}

static void overflow_ends_when_the_homes_have_room_again(void **state)
{
    (void)state;
    assert_ok(rig_rebuild(&rig));
    assert_true(count_overflowing() > 0);
    uint64_t before = used_bytes();
    for (unsigned disk = 0; disk < DISKS; disk++)
        give_capacity(disk, 64 * MIB);
    assert_ok(rig_rebuild(&rig));
    assert_int_equal(count_overflowing(), 0);
    assert_true(used_bytes() < before + before / 10);
    rig_assert_rebuilt(&rig, 1);
    for (unsigned disk = 0; disk < DISKS; disk++)
        assert_survives(disk);
}

static atomic_bool is_writing;

static void keep_reading(void *result)
{
    for (unsigned i = 0; is_writing && *(status *)result == OK; i++)
        *(status *)result = dag_verify(rig.store, dag_number(i % 20));
}

static void reads_go_on_while_containers_move(void **state)
{
    (void)state;
    status result = OK;
    is_writing = true;
    struct thread *reader = thread_start(env_system(), keep_reading, &result);
    status outcome = write_until(26);
    is_writing = false;
    thread_join(env_system(), reader);
    assert_ok(outcome);
    assert_ok(result);
}

static void a_power_cut_during_a_move_loses_nothing(void **state)
{
    (void)state;
    /* The long soak sets this. */
    const char *setting = getenv("SHERD_TEST_SEEDS");
    uint64_t seeds = setting ? strtoul(setting, NULL, 10) : 1;
    for (uint64_t seed = 1; seed <= seeds; seed++) {
        start(seed);
        assert_ok(write_until(14));
        unsigned cuts = 0;
        for (uint64_t random = seed; written < 24;) {
            faulty_disks_cut_power_after(rig.disks, (long)random_below(&random, 400));
            status outcome = write_until(24);
            rig_close(&rig);
            bool was_cut = faulty_disks_restart(rig.disks);
            assert_true(was_cut || outcome == OK);
            if (++cuts % 3 == 0)
                rig_delete_index(&rig);
            assert_ok(rig_open(&rig));
            assert_int_equal(rig_status(&rig)->survives->disks, 1);
        }
        assert_true(cuts > 2);
        assert_ok(rig_rebuild(&rig));
        rig_assert_rebuilt(&rig, 1);
        assert_survives((unsigned)seed % DISKS);
        rig_end(&rig);
    }
}

static void a_new_disk_may_take_only_new_data(void **state)
{
    (void)state;
    rig_start(&rig, 1, 4, (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 4});
    written = 0;
    assert_ok(write_until(6));
    assert_ok(admin_tune(rig.store, &(Pb__Tuning){.moving = MOVING_OFF}));
    assert_ok(rig_add_disk(&rig, 4));
    assert_ok(rig_rebuild(&rig));
    rig_assert_rebuilt(&rig, 1);
    assert_true(rig_disk_bytes(&rig, 4) < 32 * KIB);
    assert_int_equal(count_overflowing(), 4);
    assert_ok(write_until(8));
    assert_true(rig_disk_bytes(&rig, 4) > 256 * KIB);
    for (unsigned disk = 0; disk < 5; disk++)
        assert_survives(disk);
    rig_end(&rig);
}

static void the_bar_slides_down_as_a_disk_fills(void **state)
{
    (void)state;
    uint64_t sizes[] = {40, 30, 50, 10, 20, 25, 25};
    assert_int_equal(large_container_threshold(sizes, 2, 1000), UINT64_MAX);
    assert_int_equal(large_container_threshold(sizes, 3, 1000), 50);
    assert_int_equal(large_container_threshold(sizes, 7, 1000), 30);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(every_disk_fills_and_any_one_may_fail),
        TEST(a_read_goes_on_from_a_damaged_overflow_copy_to_its_home),
        TEST(a_scrub_repairs_a_damaged_home_from_its_overflow_copy),
        TEST(overflow_copies_are_scrubbed_split_drained_and_rebuilt),
        TEST(overflow_copies_are_reclaimed),
        TEST(overflow_ends_when_the_homes_have_room_again),
        TEST(reads_go_on_while_containers_move),
        cmocka_unit_test(a_power_cut_during_a_move_loses_nothing),
        cmocka_unit_test(a_new_disk_may_take_only_new_data),
        cmocka_unit_test(the_bar_slides_down_as_a_disk_fills),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
