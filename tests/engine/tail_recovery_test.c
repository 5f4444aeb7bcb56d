/* Writes that a crash left unfinished, and what later terms rule on them. */
#include "support/rig.h"

#include "format/container/record_filter.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const struct dag first = {1, 30, 40000, 0}, second = {2, 30, 40000, 0};

static void cut_last_record(const char *path, void *context)
{
    (void)context;
    struct stat info;
    assert_int_equal(stat(path, &info), 0);
    assert_int_equal(truncate(path, info.st_size - RECORD_ALIGNMENT), 0);
}

static void a_root_that_reached_only_a_disk_that_is_away_never_happened(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 1, 12, (struct store_settings){.supernodes = 1});
    assert_ok(dag_write(rig.store, first, NULL));
    faulty_disks_cut_power_after(rig.disks, 0);
    rig_close(&rig);
    (void)faulty_disks_restart_process(rig.disks);
    for (unsigned disk = 1; disk < 12; disk++)
        rig_for_each_container(&rig, disk, cut_last_record, NULL);
    /* With a disk away, opening rules on nothing, and only indexes what is there. */
    rig_delete_index(&rig);
    rig_unplug(&rig, 1);
    assert_ok(rig_open(&rig));
    rig_close(&rig);
    rig_plug(&rig, 1);

    rig_unplug(&rig, 0);
    assert_ok(rig_open(&rig));
    assert_ok(dag_write(rig.store, second, NULL));
    rig_close(&rig);
    rig_plug(&rig, 0);
    assert_ok(rig_open(&rig));
    assert_status(dag_verify(rig.store, first), ERR_MISSING);
    assert_ok(dag_verify(rig.store, second));
    assert_int_not_equal(rig_status(&rig)->health, HEALTH_LOST);
    rig_end(&rig);
}

/* Cuts the power as if these disks had never got the job's last synchrun. */
static void crash_in_flight(struct rig *rig, sherd_job *job, uint32_t missed)
{
    faulty_disks_cut_power_after(rig->disks, 0);
    sherd_job_close(job);
    rig_close(rig);
    (void)faulty_disks_restart_process(rig->disks);
    for (unsigned disk = 0; disk < 12; disk++)
        if (missed & bit(disk))
            rig_for_each_container(rig, disk, cut_last_record, NULL);
    rig_delete_index(rig);
}

static sherd_job *write_leaf(struct rig *rig, unsigned redundancy, sherd_address *address)
{
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_job_open(rig->store, &job));
    assert_ok(sherd_batch_add_block(batch, "leaf", 4, NULL, 0, redundancy));
    assert_ok(sherd_write(job, batch));
    assert_ok(sherd_job_flush(job));
    *address = *sherd_batch_address(batch, 0);
    sherd_batch_free(batch);
    return job;
}

static void tear_last_record(const char *path, void *context)
{
    (void)context;
    uint8_t bytes[RECORD_ALIGNMENT];
    struct record record;
    FILE *file = fopen(path, "r+");
    assert_int_equal(fseek(file, -RECORD_ALIGNMENT, SEEK_END), 0);
    assert_int_equal(fread(bytes, sizeof bytes, 1, file), 1);
    assert_ok(record_take((struct slice){bytes, sizeof bytes}, &record));
    assert_int_equal(fseek(file, record.column - bytes - RECORD_ALIGNMENT, SEEK_END), 0);
    assert_int_not_equal(fputc(~record.column[0], file), EOF);
    assert_int_equal(fclose(file), 0);
}

static void a_record_that_was_torn_on_a_disk_that_was_away_is_replaced(void **state)
{
    (void)state;
    struct rig rig;
    sherd_address leaf;
    rig_start(&rig, 1, 12, (struct store_settings){.supernodes = 1});
    crash_in_flight(&rig, write_leaf(&rig, 0, &leaf), 0);
    rig_for_each_container(&rig, 0, tear_last_record, NULL);
    rig_unplug(&rig, 0);
    assert_ok(rig_open(&rig));
    assert_ok(dag_write(rig.store, first, NULL));

    rig_for_each_disk(&rig, 1, rig_plug);
    assert_ok(rig_open(&rig));
    assert_ok(rig_rebuild(&rig));
    assert_int_equal(rig_status(&rig)->survives->disks, 3);
    assert_int_equal(rig_scrub(&rig).damaged_fragments, 0);
    rig_end(&rig);
}

static Pb__GcProgress collect(struct rig *rig, enum gc_task task)
{
    Pb__GcProgress progress = {.task = task};
    while (progress.stage != GC_DONE)
        assert_ok(admin_gc_step(rig->store, &progress));
    return progress;
}

static void start_with_root_in_flight(struct rig *rig, unsigned redundancy, uint32_t missed)
{
    sherd_address leaf;
    rig_start(rig, 1, 12, (struct store_settings){.supernodes = 1});
    sherd_job *job = write_leaf(rig, redundancy, &leaf);
    sherd_batch *root = sherd_batch_new();
    assert_ok(sherd_batch_add_block(root, NULL, 0, &leaf, 1, redundancy));
    assert_ok(sherd_root_write(job, "stray", 5, root));
    sherd_batch_free(root);
    crash_in_flight(rig, job, missed);
}

/* Two damaged disks deny a root while five others are away. */
static void deny_root_during(void (*work)(struct rig *))
{
    struct rig rig;
    start_with_root_in_flight(&rig, 6, 0x3);
    rig_for_each_disk(&rig, 0x7c, rig_unplug);
    assert_ok(rig_open(&rig));
    work(&rig);
    rig_for_each_disk(&rig, 0x7c, rig_plug);
    assert_ok(rig_open(&rig));
    assert_ok(rig_rebuild(&rig));
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_root_read(rig.store, "stray", 5, batch));
    sherd_batch_free(batch);
    assert_int_equal(collect(&rig, GC_AUDIT).missing_blocks, 0);
    rig_end(&rig);
}

static void collect_until_reclaiming(struct rig *rig)
{
    for (Pb__GcProgress progress = {0}; progress.stage < GC_RECLAIMING;)
        assert_ok(admin_gc_step(rig->store, &progress));
}

static void rebuild_and_write(struct rig *rig)
{
    assert_ok(rig_rebuild(rig));
    assert_ok(rig_open(rig));
    assert_ok(dag_write(rig->store, first, NULL));
}

static void a_root_that_damaged_disks_deny_outlives_a_collection(void **state)
{
    (void)state;
    deny_root_during(collect_until_reclaiming);
}

static void a_root_that_damaged_disks_deny_outlives_a_rebuild(void **state)
{
    (void)state;
    deny_root_during(rebuild_and_write);
}

static status read_orphan(struct rig *rig)
{
    sherd_batch *batch = sherd_batch_new();
    status code = sherd_root_read(rig->store, "stray", 5, batch);
    sherd_batch_free(batch);
    return code;
}

static sherd_status refuse_key(void *context, const void *key, size_t key_size)
{
    (void)context;
    return error_new(ERR_EXISTS, "%.*s is listed", (int)key_size, (const char *)key);
}

static void read_before_and_after_a_decision(struct rig *rig)
{
    assert_status(read_orphan(rig), ERR_RETRY);
    assert_ok(dag_write(rig->store, first, NULL));
    assert_status(read_orphan(rig), ERR_RETRY);
    assert_ok(dag_verify(rig->store, first));
    assert_ok(sherd_root_list(rig->store, "stray", 5, refuse_key, NULL));
}

static void a_root_that_damaged_disks_deny_is_not_called_missing(void **state)
{
    (void)state;
    deny_root_during(read_before_and_after_a_decision);
}

static void a_root_that_more_disks_deny_than_may_fail_is_missing(void **state)
{
    (void)state;
    struct rig rig;
    start_with_root_in_flight(&rig, 6, 0xf);
    rig_for_each_disk(&rig, 0x70, rig_unplug);
    assert_ok(rig_open(&rig));
    assert_status(read_orphan(&rig), ERR_MISSING);
    assert_ok(dag_write(rig.store, first, NULL));
    assert_status(read_orphan(&rig), ERR_MISSING);
    rig_end(&rig);
}

static void a_disk_that_died_during_an_unfinished_write_is_not_missed_once_rebuilt(void **state)
{
    (void)state;
    struct rig rig;
    sherd_address leaf;
    rig_start(&rig, 1, 12, (struct store_settings){.supernodes = 1});
    assert_ok(dag_write(rig.store, first, NULL));
    crash_in_flight(&rig, write_leaf(&rig, 0, &leaf), 0x7);
    rig_unplug(&rig, 3);
    assert_ok(rig_open(&rig));
    assert_int_equal(rig_status(&rig)->health, HEALTH_DEGRADED);
    assert_ok(rig_rebuild(&rig));
    rig_assert_rebuilt(&rig, 2);

    assert_ok(admin_tune(rig.store, &(Pb__Tuning){.component_bytes = 32 << 10}));
    assert_ok(rig_rebuild(&rig));
    assert_true(rig_status(&rig)->n_supernodes > 1);
    assert_ok(dag_write(rig.store, second, NULL));

    rig_for_each_disk(&rig, bit(3), rig_plug);
    assert_ok(rig_open(&rig));
    assert_ok(rig_rebuild(&rig));
    assert_int_equal(rig_status(&rig)->health, HEALTH_HEALTHY);
    assert_ok(dag_verify(rig.store, first));
    assert_ok(dag_verify(rig.store, second));
    rig_end(&rig);
}

/* A root over one leaf reaches only disk 0, and a term of seven disks passes over it. */
static void start_with_orphan(struct rig *rig, unsigned redundancy)
{
    start_with_root_in_flight(rig, redundancy, 0xffe);
    rig_for_each_disk(rig, 0x1f, rig_unplug);
    assert_ok(rig_open(rig));
    assert_ok(dag_write(rig->store, first, NULL));
    rig_for_each_disk(rig, 0x1f, rig_plug);
    assert_ok(rig_open(rig));
}

static void a_orphan_root_that_does_not_decode_is_hidden_and_then_buried(void **state)
{
    (void)state;
    struct rig rig;
    start_with_orphan(&rig, 9);
    assert_status(read_orphan(&rig), ERR_MISSING);
    assert_int_equal(collect(&rig, GC_RUN).dead_blocks, 1);
    rig_end(&rig);
}

/* In every table that has it. */
static void spoil_key(const char *path, void *key)
{
    static char bytes[1 << 20];
    FILE *file = fopen(path, "r+");
    size_t size = fread(bytes, 1, sizeof bytes, file);
    for (char *at; (at = memmem(bytes, size, key, strlen(key)));)
        *at ^= 1;
    rewind(file);
    assert_int_equal(fwrite(bytes, 1, size, file), size);
    assert_int_equal(fclose(file), 0);
}

static void a_orphan_with_a_damaged_table_is_repaired(void **state)
{
    (void)state;
    struct rig rig;
    start_with_root_in_flight(&rig, 6, 0x3);
    rig_for_each_disk(&rig, 0x7c, rig_unplug);
    assert_ok(rig_open(&rig));
    assert_ok(dag_write(rig.store, first, NULL));
    rig_for_each_disk(&rig, 0x7c, rig_plug);
    assert_ok(rig_open(&rig));
    assert_ok(rig_rebuild(&rig));
    rig_close(&rig);
    rig_for_each_container(&rig, 11, spoil_key, (char[]){"stray"});
    assert_ok(rig_open(&rig));
    assert_ok(sherd_root_delete(rig.store, "dag/1", 5));
    status code = OK;
    for (Pb__GcProgress progress = {0}; code == OK && progress.stage != GC_DONE;)
        code = admin_gc_step(rig.store, &progress);
    assert_status(code, ERR_CORRUPT);
    uint64_t before = rig_disk_bytes(&rig, 11);
    assert_ok(rig_rebuild(&rig));
    (void)collect(&rig, GC_RUN);
    assert_true(rig_disk_bytes(&rig, 11) < before);
    rig_end(&rig);
}

static void a_orphan_that_was_counted_and_is_gone_keeps_no_block_alive(void **state)
{
    (void)state;
    struct rig rig;
    start_with_orphan(&rig, 11);
    assert_int_equal(collect(&rig, GC_RUN).dead_blocks, 0);

    rig_close(&rig);
    rig_for_each_container(&rig, 0, delete_file, NULL);
    rig_delete_index(&rig);
    assert_ok(rig_open(&rig));
    assert_int_equal(collect(&rig, GC_RUN).dead_blocks, 1);
    assert_int_equal(collect(&rig, GC_AUDIT).differences, 0);
    assert_ok(dag_verify(rig.store, first));
    rig_end(&rig);
}

static void a_synchrun_in_doubt_that_proves_unfinished_is_no_loss(void **state)
{
    (void)state;
    struct rig rig;
    sherd_address leaf;
    rig_start(&rig, 1, 12, (struct store_settings){.supernodes = 1});
    assert_ok(dag_write(rig.store, first, NULL));
    crash_in_flight(&rig, write_leaf(&rig, 0, &leaf), 0xf);

    /* Only the disks that never had it could say that it was not acknowledged. */
    rig_for_each_disk(&rig, 0xf, rig_unplug);
    assert_ok(rig_open(&rig));
    assert_ok(dag_write(rig.store, second, NULL));
    rig_for_each_disk(&rig, 0xf, rig_plug);
    assert_ok(rig_open(&rig));
    assert_ok(rig_rebuild(&rig));
    assert_int_equal(rig_status(&rig)->health, HEALTH_HEALTHY);
    assert_int_equal(rig_status(&rig)->survives->disks, 3);
    assert_int_equal(rig_scrub(&rig).lost_blocks, 0);
    assert_ok(dag_verify(rig.store, first));
    assert_ok(dag_verify(rig.store, second));
    rig_end(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_root_that_reached_only_a_disk_that_is_away_never_happened),
        cmocka_unit_test(a_record_that_was_torn_on_a_disk_that_was_away_is_replaced),
        cmocka_unit_test(a_root_that_damaged_disks_deny_outlives_a_collection),
        cmocka_unit_test(a_root_that_damaged_disks_deny_outlives_a_rebuild),
        cmocka_unit_test(a_root_that_damaged_disks_deny_is_not_called_missing),
        cmocka_unit_test(a_root_that_more_disks_deny_than_may_fail_is_missing),
        cmocka_unit_test(a_disk_that_died_during_an_unfinished_write_is_not_missed_once_rebuilt),
        cmocka_unit_test(a_orphan_root_that_does_not_decode_is_hidden_and_then_buried),
        cmocka_unit_test(a_orphan_with_a_damaged_table_is_repaired),
        cmocka_unit_test(a_orphan_that_was_counted_and_is_gone_keeps_no_block_alive),
        cmocka_unit_test(a_synchrun_in_doubt_that_proves_unfinished_is_no_loss),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
