/* Blocks that are kept within regions, beside plain ones, through splits, moves and collections. */
#include "client/write.h"
#include "support/rig.h"

#include <stdlib.h>

enum {
    LEAVES = 1000,
    LEAF_BYTES = 4500,
    DISKS = 7
};

static const sherd_region narrow = {UINT64_C(0xabcde) << 44, 20};

static void start(struct rig *rig, bool sha256)
{
    rig_start(
        rig, 1, DISKS,
        (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 2, .sha256 = sha256});
}

/* One leaf in eight is plain. The root's key is one letter. */
static void write_root(struct rig *rig, const char *key, sherd_address leaves[LEAVES])
{
    static uint8_t data[LEAVES][LEAF_BYTES];
    uint64_t seed = 1;
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    random_fill(&seed, data, sizeof data);
    assert_ok(sherd_job_open(rig->store, &job));
    for (size_t i = 0; i < LEAVES; i++) {
        assert_ok(sherd_batch_add_block(batch, data[i], LEAF_BYTES, NULL, 0, 0));
        if (i % 8)
            assert_ok(sherd_batch_set_region(batch, narrow));
    }
    assert_ok(sherd_write(job, batch));
    for (size_t i = 0; i < LEAVES; i++)
        leaves[i] = *sherd_batch_address(batch, i);
    sherd_batch_clear(batch);
    assert_ok(sherd_batch_add_block(batch, NULL, 0, leaves, LEAVES, 0));
    assert_ok(sherd_root_write(job, key, 1, batch));
    sherd_batch_free(batch);
    sherd_job_close(job);
}

static void assert_reads(struct rig *rig, const sherd_address leaves[LEAVES], status expected)
{
    sherd_batch *batch = sherd_batch_new();
    for (size_t i = 0; i < LEAVES; i++)
        assert_ok(sherd_batch_add_address(batch, &leaves[i]));
    assert_ok(sherd_read(rig->store, batch));
    for (size_t i = 0; i < LEAVES; i++)
        assert_status(sherd_batch_status(batch, i), expected);
    sherd_batch_free(batch);
}

static Pb__GcProgress collect(struct rig *rig, enum gc_task task)
{
    Pb__GcProgress progress = {.task = task};
    while (progress.stage != GC_DONE)
        assert_ok(admin_gc_step(rig->store, &progress));
    return progress;
}

static void split_by_load(struct rig *rig)
{
    assert_ok(admin_tune(rig->store, &(Pb__Tuning){.component_bytes = 256 * MIB}));
    assert_ok(rig_rebuild(rig));
    assert_in_range(rig_status(rig)->n_supernodes, 2 + 20 + 3, 2 + 20 + 12);
}

static void shared_blocks_keep_their_counts_through_a_split(void **state)
{
    (void)state;
    static sherd_address leaves[LEAVES];
    struct rig rig;
    start(&rig, true);
    write_root(&rig, "a", leaves);
    write_root(&rig, "b", leaves);
    assert_int_equal(collect(&rig, GC_RUN).dead_blocks, 0);
    split_by_load(&rig);
    /* The split has thinned the first notes, so the counts are left only in the full list. */
    rig_close(&rig);
    rig_delete_index(&rig);
    assert_ok(rig_open(&rig));
    assert_ok(sherd_root_delete(rig.store, "a", 1));
    assert_int_equal(collect(&rig, GC_RUN).dead_blocks, 1);
    Pb__GcProgress audit = collect(&rig, GC_AUDIT);
    assert_int_equal(audit.differences + audit.missing_blocks, 0);
    assert_reads(&rig, leaves, OK);
    assert_ok(sherd_root_delete(rig.store, "b", 1));
    assert_int_equal(collect(&rig, GC_RUN).dead_blocks, LEAVES + 1);
    assert_reads(&rig, leaves, ERR_MISSING);
    rig_end(&rig);
}

static void one_region_is_spread_over_all_disks(void **state)
{
    (void)state;
    static sherd_address leaves[LEAVES];
    struct rig rig;
    start(&rig, false);
    write_root(&rig, "a", leaves);
    split_by_load(&rig);
    uint64_t total = 0;
    for (unsigned disk = 0; disk < DISKS; disk++)
        total += rig_disk_bytes(&rig, disk);
    for (unsigned disk = 0; disk < DISKS; disk++)
        assert_in_range(rig_disk_bytes(&rig, disk), total / DISKS * 2 / 3, total / DISKS * 4 / 3);
    assert_int_equal(rig_scrub(&rig).lost_blocks, 0);
    rig_close(&rig);
    rig_unplug(&rig, 2);
    assert_ok(rig_open(&rig));
    assert_reads(&rig, leaves, OK);
    rig_end(&rig);
}

static void one_block_is_never_too_heavy_for_a_supernode(void **state)
{
    (void)state;
    static uint8_t data[2 << 20];
    struct rig rig;
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    random_fill(&(uint64_t){1}, data, sizeof data);
    start(&rig, false);
    assert_ok(sherd_job_open(rig.store, &job));
    assert_ok(sherd_batch_add_block(batch, data, sizeof data, NULL, 0, 0));
    assert_ok(sherd_batch_set_region(batch, narrow));
    assert_ok(sherd_write(job, batch));
    sherd_address leaf = *sherd_batch_address(batch, 0);
    sherd_batch_clear(batch);
    assert_ok(sherd_batch_add_block(batch, NULL, 0, &leaf, 1, 0));
    assert_ok(sherd_root_write(job, "a", 1, batch));
    sherd_job_close(job);
    sherd_batch_free(batch);
    assert_ok(admin_tune(rig.store, &(Pb__Tuning){.component_bytes = 256 * MIB}));
    assert_ok(rig_rebuild(&rig));
    assert_int_equal(rig_status(&rig)->n_supernodes, 2);
    rig_end(&rig);
}

static void a_component_that_moves_on_before_its_data_is_copied_once(void **state)
{
    (void)state;
    static sherd_address leaves[LEAVES];
    struct rig rig;
    rig_start(&rig, 1, 4, (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 1});
    write_root(&rig, "a", leaves);
    assert_ok(rig_add_disk(&rig, 4));
    assert_ok(admin_drain_disks(rig.store, &(struct disk_numbers){&(uint32_t){0}, 1, 1}));
    assert_ok(rig_add_disk(&rig, 5));
    assert_ok(admin_drain_disks(rig.store, &(struct disk_numbers){&(uint32_t){4}, 1, 1}));
    for (Pb__RebuildProgress progress = {.scope = REBUILD_MOVE}; !progress.done;) {
        assert_ok(admin_rebuild_step(rig.store, &progress));
        assert_true(rig_disk_bytes(&rig, 4) < 64 * KIB);
    }
    assert_true(rig_disk_bytes(&rig, 5) > LEAVES * LEAF_BYTES / 3);
    assert_reads(&rig, leaves, OK);
    rig_end(&rig);
}

static void bad_regions_are_refused(void **state)
{
    (void)state;
    struct rig rig;
    sherd_job *job;
    sherd_region region = narrow;
    sherd_batch *batch = sherd_batch_new();
    start(&rig, false);
    assert_status(sherd_region_narrow(rig.store, &region, "a", 1, 33), ERR_INVALID);
    assert_ok(sherd_region_narrow(rig.store, &region, "a", 1, 32));
    assert_true(region.length == SHERD_MAX_REGION_BITS && region.bits >> 44 == narrow.bits >> 44);
    assert_status(sherd_batch_set_region(batch, narrow), ERR_INVALID);
    assert_ok(sherd_batch_add_block(batch, "a", 1, NULL, 0, 0));
    assert_status(sherd_batch_set_region(batch, (sherd_region){0, 64}), ERR_INVALID);
    assert_status(sherd_batch_set_region(batch, (sherd_region){1, 20}), ERR_INVALID);
    assert_ok(sherd_batch_set_region(batch, region));
    assert_ok(sherd_job_open(rig.store, &job));
    assert_status(sherd_root_write(job, "a", 1, batch), ERR_INVALID);
    sherd_job_close(job);
    sherd_batch_free(batch);
    rig_end(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(shared_blocks_keep_their_counts_through_a_split),
        cmocka_unit_test(one_region_is_spread_over_all_disks),
        cmocka_unit_test(one_block_is_never_too_heavy_for_a_supernode),
        cmocka_unit_test(a_component_that_moves_on_before_its_data_is_copied_once),
        cmocka_unit_test(bad_regions_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
