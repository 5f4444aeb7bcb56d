/* Disks that are absent, damaged, failing, slow or full. */
#include "support/rig.h"

#include "base/vfs.h"
#include "storaged/thin.h"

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

static void for_each_disk(struct rig *rig, uint32_t set, void (*action)(struct rig *, unsigned))
{
    rig_close(rig);
    for (unsigned disk = 0; disk < 32; disk++)
        if (set & bit(disk))
            action(rig, disk);
}

static void status_agrees_with_what_really_reads(void **state)
{
    (void)state;
    static const unsigned disk_counts[] = {1, 2, 4, 5, 12, 17}, survived[] = {0, 0, 1, 1, 3, 3};
    uint64_t seed = 1;
    for (size_t i = 0; i < COUNT_OF(disk_counts); i++) {
        struct rig rig;
        rig_start(&rig, 1, disk_counts[i], defaults);
        assert_int_equal(rig_status(&rig).survives_disks, survived[i]);
        assert_ok(dag_write(rig.store, first, NULL));
        assert_int_equal(rig_status(&rig).survives_disks, survived[i]);
        assert_int_equal(rig_status(&rig).survives_nodes, 0);
        assert_int_equal(rig_status(&rig).health, HEALTH_HEALTHY);
        for (unsigned round = 0; round < 10; round++) {
            unsigned size = 1 + round % MIN(disk_counts[i], 5);
            uint32_t set = random_set(&seed, size, disk_counts[i]);
            for_each_disk(&rig, set, rig_unplug);
            assert_ok(rig_open(&rig));
            bool reads = dag_verify(rig.store, first) == OK;
            assert_true(reads || size > survived[i]);
            assert_int_equal(rig_status(&rig).health, reads ? HEALTH_DEGRADED : HEALTH_LOST);
            assert_int_equal(may_reuse(&rig), reads);
            for_each_disk(&rig, set, rig_plug);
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
        for_each_disk(&rig, random_set(&seed, 3, 12), scribble_on);
        if (round % 2)
            rig_delete_index(&rig);
        assert_ok(rig_open(&rig));
        assert_ok(dag_verify(rig.store, first));
        struct scrub_progress scrub = rig_scrub(&rig);
        assert_true(scrub.damaged_fragments > 0);
        assert_int_equal(scrub.lost_blocks, 0);
        assert_int_equal(rig_status(&rig).health, HEALTH_HEALTHY);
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
        for_each_disk(&rig, 0x3f, scribble_on);
        assert_ok(rig_open(&rig));
        if (by_scrub)
            assert_true(rig_scrub(&rig).lost_blocks > 0);
        else
            assert_status(dag_verify(rig.store, first), ERR_CORRUPT);
        assert_ok(rig_open(&rig));
        assert_int_equal(rig_status(&rig).health, HEALTH_LOST);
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

static void delete_file(const char *path, void *context)
{
    (void)context;
    assert_int_equal(remove(path), 0);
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
    assert_int_equal(rig_status(&rig).health, HEALTH_LOST);
    assert_ok(dag_write(rig.store, first, NULL));
    assert_ok(dag_verify(rig.store, first));
    rig_end(&rig);
}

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
    assert_int_not_equal(rig_status(&rig).health, HEALTH_LOST);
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
    assert_int_equal(rig_status(&rig).health, HEALTH_DEGRADED);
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

    for_each_disk(&rig, 1, rig_plug);
    assert_ok(rig_open(&rig));
    assert_ok(rig_rebuild(&rig));
    assert_int_equal(rig_status(&rig).survives_disks, 3);
    assert_int_equal(rig_scrub(&rig).damaged_fragments, 0);
    rig_end(&rig);
}

static struct gc_progress collect(struct rig *rig, enum gc_task task)
{
    struct gc_progress progress = {.task = task};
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
    for_each_disk(&rig, 0x7c, rig_unplug);
    assert_ok(rig_open(&rig));
    work(&rig);
    for_each_disk(&rig, 0x7c, rig_plug);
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
    for (struct gc_progress progress = {0}; progress.stage < GC_RECLAIMING;)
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
    assert_int_equal(rig_status(&rig).health, HEALTH_DEGRADED);
    assert_ok(rig_rebuild(&rig));
    assert_int_equal(rig_status(&rig).health, HEALTH_HEALTHY);

    assert_ok(admin_tune(rig.store, &(struct tuning){.component_bytes = 32 << 10}));
    assert_ok(rig_rebuild(&rig));
    assert_true(rig_status(&rig).supernodes > 1);
    assert_ok(dag_write(rig.store, second, NULL));

    for_each_disk(&rig, bit(3), rig_plug);
    assert_ok(rig_open(&rig));
    assert_ok(rig_rebuild(&rig));
    assert_int_equal(rig_status(&rig).health, HEALTH_HEALTHY);
    assert_ok(dag_verify(rig.store, first));
    assert_ok(dag_verify(rig.store, second));
    rig_end(&rig);
}

/* A root over one leaf reaches only disk 0, and a term of seven disks passes over it. */
static void start_with_stray(struct rig *rig, unsigned redundancy)
{
    start_with_root_in_flight(rig, redundancy, 0xffe);
    for_each_disk(rig, 0x1f, rig_unplug);
    assert_ok(rig_open(rig));
    assert_ok(dag_write(rig->store, first, NULL));
    for_each_disk(rig, 0x1f, rig_plug);
    assert_ok(rig_open(rig));
}

static void a_stray_root_that_does_not_decode_is_hidden_and_then_buried(void **state)
{
    (void)state;
    struct rig rig;
    start_with_stray(&rig, 9);
    sherd_batch *batch = sherd_batch_new();
    assert_status(sherd_root_read(rig.store, "stray", 5, batch), ERR_MISSING);
    sherd_batch_free(batch);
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

static void a_stray_with_a_damaged_table_is_repaired(void **state)
{
    (void)state;
    struct rig rig;
    start_with_root_in_flight(&rig, 6, 0x3);
    for_each_disk(&rig, 0x7c, rig_unplug);
    assert_ok(rig_open(&rig));
    assert_ok(dag_write(rig.store, first, NULL));
    for_each_disk(&rig, 0x7c, rig_plug);
    assert_ok(rig_open(&rig));
    assert_ok(rig_rebuild(&rig));
    rig_close(&rig);
    rig_for_each_container(&rig, 11, spoil_key, (char[]){"stray"});
    assert_ok(rig_open(&rig));
    assert_ok(sherd_root_delete(rig.store, "dag/1", 5));
    status code = OK;
    for (struct gc_progress progress = {0}; code == OK && progress.stage != GC_DONE;)
        code = admin_gc_step(rig.store, &progress);
    assert_status(code, ERR_CORRUPT);
    uint64_t before = rig_disk_bytes(&rig, 11);
    assert_ok(rig_rebuild(&rig));
    (void)collect(&rig, GC_RUN);
    assert_true(rig_disk_bytes(&rig, 11) < before);
    rig_end(&rig);
}

static void a_stray_that_was_counted_and_is_gone_keeps_no_block_alive(void **state)
{
    (void)state;
    struct rig rig;
    start_with_stray(&rig, 11);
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
    for_each_disk(&rig, 0xf, rig_unplug);
    assert_ok(rig_open(&rig));
    assert_ok(dag_write(rig.store, second, NULL));
    for_each_disk(&rig, 0xf, rig_plug);
    assert_ok(rig_open(&rig));
    assert_ok(rig_rebuild(&rig));
    assert_int_equal(rig_status(&rig).health, HEALTH_HEALTHY);
    assert_int_equal(rig_status(&rig).survives_disks, 3);
    assert_int_equal(rig_scrub(&rig).lost_blocks, 0);
    assert_ok(dag_verify(rig.store, first));
    assert_ok(dag_verify(rig.store, second));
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
    for_each_disk(&rig, 0x7, rig_unplug);
    assert_ok(rig_open(&rig));
    assert_ok(dag_write(rig.store, second, NULL));

    /* The first DAG had no margin left. The second has: it was written on nine disks in full. */
    for_each_disk(&rig, bit(7), rig_unplug);
    assert_ok(rig_open(&rig));
    assert_status(dag_verify(rig.store, first), ERR_CORRUPT);
    assert_ok(dag_verify(rig.store, second));

    for_each_disk(&rig, 0x7 | bit(7), rig_plug);
    assert_ok(rig_open(&rig));
    assert_int_equal(rig_status(&rig).health, HEALTH_HEALTHY);
    assert_int_equal(rig_status(&rig).survives_disks, 1);
    assert_ok(dag_write(rig.store, third, NULL));
    assert_ok(dag_verify(rig.store, first));
    assert_ok(dag_verify(rig.store, second));
    for_each_disk(&rig, 0x38, rig_unplug);
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, third));
    rig_end(&rig);
}

static void half_of_the_disks_read_but_do_not_write(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 1, 2, (struct store_settings){.redundancy = 6});
    assert_ok(dag_write(rig.store, first, NULL));
    for_each_disk(&rig, 1, rig_unplug);
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, first));
    assert_status(dag_write(rig.store, second, NULL), ERR_REFUSED);
    assert_ok(dag_verify(rig.store, first));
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
    assert_int_equal(rig_status(&rig).health, HEALTH_DEGRADED);

    for_each_disk(&rig, bit(4) | bit(0) | bit(5) | bit(9), rig_unplug);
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
        assert_int_equal(rig_status(&rig).health, HEALTH_HEALTHY);
        assert_ok(rig_open(&rig));
    }
    struct scrub_progress scrub = rig_scrub(&rig);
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
        cmocka_unit_test(a_root_that_reached_only_a_disk_that_is_away_never_happened),
        cmocka_unit_test(reads_that_fail_while_the_index_is_rebuilt_hide_nothing_for_good),
        cmocka_unit_test(a_record_that_was_torn_on_a_disk_that_was_away_is_replaced),
        cmocka_unit_test(a_root_that_damaged_disks_deny_outlives_a_collection),
        cmocka_unit_test(a_root_that_damaged_disks_deny_outlives_a_rebuild),
        cmocka_unit_test(a_disk_that_died_during_an_unfinished_write_is_not_missed_once_rebuilt),
        cmocka_unit_test(a_stray_root_that_does_not_decode_is_hidden_and_then_buried),
        cmocka_unit_test(a_stray_with_a_damaged_table_is_repaired),
        cmocka_unit_test(a_stray_that_was_counted_and_is_gone_keeps_no_block_alive),
        cmocka_unit_test(a_synchrun_in_doubt_that_proves_unfinished_is_no_loss),
        cmocka_unit_test(a_broken_index_is_rebuilt_unasked),
        cmocka_unit_test(writes_go_on_at_full_width_without_a_disk_and_it_is_taken_back),
        cmocka_unit_test(half_of_the_disks_read_but_do_not_write),
        cmocka_unit_test(a_write_whose_sync_fails_goes_to_another_disk),
        cmocka_unit_test(a_sync_that_fails_on_the_only_disk_is_never_acknowledged),
        cmocka_unit_test(reads_go_round_a_disk_that_hangs),
        cmocka_unit_test(a_full_store_refuses_cleanly_and_still_reads),
        cmocka_unit_test(a_parent_whose_child_did_not_fit_is_told_that_the_store_is_full),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
