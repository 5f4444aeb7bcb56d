/* Disks that are absent, damaged, failing, slow or full. */
#include "support/rig.h"

#include "base/vfs.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const struct store_settings defaults = {0};
static const struct dag first = {1, 30, 40000, 0}, second = {2, 30, 40000, 0};

static bool may_reuse(struct rig *rig)
{
    sherd_job *job;
    assert_ok(sherd_job_open(rig->store, &job));
    bool allowed = sherd_job_may_reuse(job);
    sherd_job_close(job);
    return allowed;
}

static uint32_t random_set(uint64_t *seed, unsigned size, unsigned among)
{
    uint32_t set = 0;
    while (count_bits(set) < size)
        set |= bit((unsigned)random_below(seed, among));
    return set;
}

static void status_agrees_with_what_really_reads(void **state)
{
    (void)state;
    static const unsigned disk_counts[] = {1, 2, 4, 5, 12, 17}, survived[] = {0, 1, 1, 1, 3, 3};
    uint64_t seed = 1;
    for (size_t i = 0; i < COUNT_OF(disk_counts); i++) {
        struct rig rig;
        rig_start(&rig, 1, disk_counts[i], defaults);
        assert_int_equal(rig_status(&rig)->survives->disks, survived[i]);
        assert_ok(dag_write(rig.store, first, NULL));
        assert_int_equal(rig_status(&rig)->survives->disks, survived[i]);
        assert_int_equal(rig_status(&rig)->survives->nodes, 0);
        assert_int_equal(rig_status(&rig)->health, HEALTH_HEALTHY);
        for (unsigned round = 0; round < 10; round++) {
            unsigned size = 1 + round % MIN(disk_counts[i], 5);
            uint32_t set = random_set(&seed, size, disk_counts[i]);
            rig_for_each_disk(&rig, set, rig_unplug);
            assert_ok(rig_open(&rig));
            bool reads = dag_verify(rig.store, first) == OK;
            assert_true(reads || size > survived[i]);
            assert_int_equal(rig_status(&rig)->health,
                             reads ? HEALTH_DEGRADED : HEALTH_UNAVAILABLE);
            assert_int_equal(may_reuse(&rig), reads);
            rig_for_each_disk(&rig, set, rig_plug);
        }
        rig_end(&rig);
    }
}

static void scribble_on(struct rig *rig, unsigned disk)
{
    uint64_t seed = disk;
    rig_for_each_container(rig, disk, scribble, &seed);
}

static void wrong_bytes_on_any_three_disks_are_read_around(void **state)
{
    (void)state;
    for (uint64_t round = 0; round < 6; round++) {
        struct rig rig;
        uint64_t seed = round;
        rig_start(&rig, 1, 12, defaults);
        assert_ok(dag_write(rig.store, first, NULL));
        rig_for_each_disk(&rig, random_set(&seed, 3, 12), scribble_on);
        if (round % 2)
            rig_delete_index(&rig);
        assert_ok(rig_open(&rig));
        assert_ok(dag_verify(rig.store, first));
        Pb__ScrubProgress scrub = rig_scrub(&rig);
        assert_true(scrub.damaged_fragments > 0);
        assert_int_equal(scrub.lost_blocks, 0);
        assert_int_equal(rig_status(&rig)->health, HEALTH_HEALTHY);
        assert_ok(dag_write(rig.store, second, NULL));
        assert_ok(dag_verify(rig.store, second));
        rig_end(&rig);
    }
}

static void a_block_found_unreadable_is_no_duplicate(void **state)
{
    (void)state;
    for (int by_scrub = 0; by_scrub < 2; by_scrub++) {
        struct rig rig;
        rig_start(&rig, 1, 12, defaults);
        assert_ok(dag_write(rig.store, first, NULL));
        rig_for_each_disk(&rig, 0x3f, scribble_on);
        assert_ok(rig_open(&rig));
        if (by_scrub)
            assert_true(rig_scrub(&rig).lost_blocks > 0);
        else
            assert_status(dag_verify(rig.store, first), ERR_CORRUPT);
        assert_ok(rig_open(&rig));
        assert_int_equal(rig_status(&rig)->health, HEALTH_LOST);
        assert_false(may_reuse(&rig));

        assert_ok(dag_write(rig.store, first, NULL));
        assert_ok(dag_verify(rig.store, first));
        assert_int_equal(rig_scrub(&rig).lost_blocks, 0);
        assert_true(may_reuse(&rig));
        rig_end(&rig);
    }
}

static void cut_in_half(const char *path, void *context)
{
    (void)context;
    struct buffer contents = {0};
    assert_ok(vfs_read_file(&vfs_system, path, 64 * MIB, &contents));
    assert_int_equal(truncate(path, (off_t)contents.size / 2), 0);
    buffer_free(&contents);
}

static void an_index_that_is_ahead_of_the_disks_is_not_believed(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 1, 12, defaults);
    assert_ok(dag_write(rig.store, first, NULL));
    rig_close(&rig);
    for (unsigned disk = 0; disk < 4; disk++)
        rig_for_each_container(&rig, disk, disk % 2 ? cut_in_half : delete_file, NULL);
    assert_ok(rig_open(&rig));
    assert_int_equal(rig_status(&rig)->health, HEALTH_LOST);
    assert_ok(dag_write(rig.store, first, NULL));
    assert_ok(dag_verify(rig.store, first));
    rig_end(&rig);
}

static void reads_that_fail_while_the_index_is_rebuilt_hide_nothing_for_good(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 1, 4, defaults);
    assert_ok(dag_write(rig.store, first, NULL));
    rig_close(&rig);
    rig_delete_index(&rig);
    rig_unplug(&rig, 0);
    faulty_disks_fail_reads(rig.disks, "disk-01/containers/");
    assert_ok(rig_open(&rig));
    assert_int_not_equal(dag_verify(rig.store, first), OK);

    faulty_disks_fail_reads(rig.disks, NULL);
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, first));
    assert_int_equal(rig_status(&rig)->health, HEALTH_DEGRADED);
    rig_end(&rig);
}

static status scribble_on_entry(void *folder, const char *name, uint64_t size)
{
    char path[PATH_MAX];
    TRY(path_join(path, folder, name));
    scribble(path, &size);
    return OK;
}

static void a_broken_index_is_rebuilt_unasked(void **state)
{
    (void)state;
    struct rig rig;
    char index[PATH_MAX];
    rig_start(&rig, 1, 0, defaults);
    assert_ok(dag_write(rig.store, first, NULL));
    rig_close(&rig);
    assert_ok(path_join(index, rig.location, "index"));
    assert_ok(vfs_system.list(&vfs_system, index, scribble_on_entry, index));
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, first));
    uint64_t stored;
    assert_ok(dag_write(rig.store, first, &stored));
    assert_int_equal(stored, 0);
    rig_end(&rig);
}

static void writes_go_on_at_full_width_without_a_disk_and_it_is_taken_back(void **state)
{
    (void)state;
    struct rig rig;
    const struct dag third = {3, 30, 40000, 0};
    rig_start(&rig, 1, 12, defaults);
    assert_ok(dag_write(rig.store, first, NULL));
    rig_for_each_disk(&rig, 0x7, rig_unplug);
    assert_ok(rig_open(&rig));
    assert_ok(dag_write(rig.store, second, NULL));

    /* The first DAG had no margin left. The second has: it was written on nine disks in full. */
    rig_for_each_disk(&rig, bit(7), rig_unplug);
    assert_ok(rig_open(&rig));
    assert_status(dag_verify(rig.store, first), ERR_CORRUPT);
    assert_ok(dag_verify(rig.store, second));

    rig_for_each_disk(&rig, 0x7 | bit(7), rig_plug);
    assert_ok(rig_open(&rig));
    assert_int_equal(rig_status(&rig)->health, HEALTH_DEGRADED);
    assert_int_equal(rig_status(&rig)->survives->disks, 1);
    assert_ok(dag_write(rig.store, third, NULL));
    assert_ok(dag_verify(rig.store, first));
    assert_ok(dag_verify(rig.store, second));
    rig_for_each_disk(&rig, 0x38, rig_unplug);
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, third));
    rig_end(&rig);
}

static void half_of_a_mirror_reads_and_writes(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 1, 2, (struct store_settings){.redundancy = 6});
    assert_ok(dag_write(rig.store, first, NULL));
    rig_for_each_disk(&rig, 1, rig_unplug);
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, first));
    assert_ok(dag_write(rig.store, second, NULL));
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, first));
    assert_ok(dag_verify(rig.store, second));
    rig_end(&rig);
}

static void a_write_whose_sync_fails_goes_to_another_disk(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 1, 13, defaults);
    assert_ok(dag_write(rig.store, first, NULL));
    faulty_disks_fail_syncs(rig.disks, "disk-04/containers");
    assert_ok(dag_write(rig.store, second, NULL));
    assert_int_equal(rig_status(&rig)->health, HEALTH_DEGRADED);

    rig_for_each_disk(&rig, bit(4) | bit(0) | bit(5) | bit(9), rig_unplug);
    (void)faulty_disks_restart(rig.disks);
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, second));
    rig_end(&rig);
}

static void a_sync_that_fails_on_the_only_disk_is_never_acknowledged(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 1, 1, defaults);
    assert_ok(dag_write(rig.store, first, NULL));
    faulty_disks_fail_syncs(rig.disks, "containers");
    assert_status(dag_write(rig.store, second, NULL), ERR_IO);
    faulty_disks_fail_syncs(rig.disks, NULL);
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, first));
    assert_status(dag_verify(rig.store, second), ERR_MISSING);
    assert_ok(dag_write(rig.store, second, NULL));
    rig_end(&rig);
}

static void reads_go_round_a_disk_that_hangs(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 1, 12, defaults);
    assert_ok(dag_write(rig.store, first, NULL));
    faulty_disks_stall_reads(rig.disks, "disk-04/");
    assert_ok(dag_verify(rig.store, first));
    unsigned stalled = faulty_disks_stalled_reads(rig.disks);
    assert_true(stalled > 0);
    assert_ok(dag_verify(rig.store, first));
    assert_int_equal(faulty_disks_stalled_reads(rig.disks), stalled);
    faulty_disks_stall_reads(rig.disks, NULL);
    rig_end(&rig);
}

static void a_full_store_refuses_cleanly_and_still_reads(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 1, 1, (struct store_settings){.disks = &(struct disk_setting){NULL, 16 * MIB}});
    assert_ok(dag_write(rig.store, first, NULL));
    for (uint64_t seed = 10; seed < 13; seed++) {
        assert_status(dag_write(rig.store, (struct dag){seed, 400, 100000, 0}, NULL), ERR_FULL);
        assert_ok(dag_verify(rig.store, first));
        rig_assert_rebuilt(&rig, 0);
        assert_ok(rig_open(&rig));
    }
    Pb__ScrubProgress scrub = rig_scrub(&rig);
    assert_int_equal(scrub.damaged_fragments + scrub.lost_blocks, 0);
    assert_true(scrub.total_bytes <= 16 * MIB);
    rig_end(&rig);
}

static void a_parent_whose_child_did_not_fit_is_told_that_the_store_is_full(void **state)
{
    (void)state;
    static uint8_t data[4 * MIB];
    struct rig rig;
    sherd_job *job;
    uint64_t seed = 1;
    rig_start(&rig, 1, 1, (struct store_settings){.disks = &(struct disk_setting){NULL, 16 * MIB}});
    random_fill(&seed, data, sizeof data);
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_job_open(rig.store, &job));
    assert_ok(sherd_batch_add_block(batch, data, sizeof data, NULL, 0, 11));
    status written = sherd_write(job, batch);
    assert_status(written == OK ? sherd_job_flush(job) : written, ERR_FULL);

    sherd_address child = *sherd_batch_address(batch, 0);
    sherd_batch_clear(batch);
    assert_ok(sherd_batch_add_block(batch, NULL, 0, &child, 1, 0));
    assert_status(sherd_write(job, batch), ERR_FULL);
    sherd_batch_free(batch);
    sherd_job_close(job);
    rig_end(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(status_agrees_with_what_really_reads),
        cmocka_unit_test(wrong_bytes_on_any_three_disks_are_read_around),
        cmocka_unit_test(a_block_found_unreadable_is_no_duplicate),
        cmocka_unit_test(an_index_that_is_ahead_of_the_disks_is_not_believed),
        cmocka_unit_test(reads_that_fail_while_the_index_is_rebuilt_hide_nothing_for_good),
        cmocka_unit_test(a_broken_index_is_rebuilt_unasked),
        cmocka_unit_test(writes_go_on_at_full_width_without_a_disk_and_it_is_taken_back),
        cmocka_unit_test(half_of_a_mirror_reads_and_writes),
        cmocka_unit_test(a_write_whose_sync_fails_goes_to_another_disk),
        cmocka_unit_test(a_sync_that_fails_on_the_only_disk_is_never_acknowledged),
        cmocka_unit_test(reads_go_round_a_disk_that_hangs),
        cmocka_unit_test(a_full_store_refuses_cleanly_and_still_reads),
        cmocka_unit_test(a_parent_whose_child_did_not_fit_is_told_that_the_store_is_full),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
