/* Blocks that are stored as the difference from another. */
#include "client/write.h"
#include "support/rig.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    DISKS = 4,
    BYTES = 240000,
    WHOLE = BYTES, /* a whole copy takes more on the disks, and a small delta less than SMALL */
    SMALL = 60000  /* headers and padding, for the most part */
};

/* One random text, with its first bytes changed. */
struct version {
    uint8_t data[BYTES];
    sherd_address address;
};

static struct rig rig;
static struct version versions[4];

static void change(struct version *version, uint64_t seed, size_t bytes)
{
    random_fill(&(uint64_t){1}, version->data, BYTES);
    random_fill(&seed, version->data, bytes);
}

static int set_up(void **state)
{
    (void)state;
    rig_start(&rig, 1, DISKS,
              (struct store_settings){.width = DISKS, .redundancy = 1, .supernodes = 2});
    for (size_t i = 0; i < COUNT_OF(versions); i++)
        change(&versions[i], 100 + i, 50);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    rig_end(&rig);
    return 0;
}

static void send_version(sherd_job *job, struct version *version, const struct version *base,
                         unsigned redundancy)
{
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_batch_add_block(batch, version->data, BYTES, NULL, 0, redundancy));
    if (base)
        assert_ok(sherd_batch_set_base(batch, &base->address));
    assert_ok(sherd_write(job, batch));
    version->address = *sherd_batch_address(batch, 0);
    sherd_batch_free(batch);
}

static uint64_t finish(sherd_job *job)
{
    assert_ok(sherd_job_flush(job));
    uint64_t stored_bytes = sherd_job_stored_bytes(job);
    sherd_job_close(job);
    return stored_bytes;
}

static uint64_t store(struct version *version, const struct version *base, unsigned redundancy)
{
    sherd_job *job;
    assert_ok(sherd_job_open(rig.store, &job));
    send_version(job, version, base, redundancy);
    return finish(job);
}

static void keep(const char *key, const struct version *version)
{
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_job_open(rig.store, &job));
    assert_ok(sherd_batch_add_block(batch, "", 0, &version->address, 1, 0));
    assert_ok(sherd_root_write(job, key, strlen(key), batch));
    sherd_batch_free(batch);
    sherd_job_close(job);
}

/* A check must agree with the read. */
static status read_back(const struct version *version)
{
    sherd_batch *batch = sherd_batch_new();
    size_t size;
    assert_ok(sherd_batch_add_address(batch, &version->address));
    assert_ok(sherd_read(rig.store, batch));
    status result = sherd_batch_status(batch, 0);
    if (result == OK)
        assert_memory_equal(sherd_batch_data(batch, 0, &size), version->data, BYTES);
    assert_ok(sherd_check(rig.store, batch));
    assert_status(sherd_batch_status(batch, 0), result);
    sherd_batch_free(batch);
    return result;
}

static Pb__GcProgress collect(enum gc_task task)
{
    Pb__GcProgress progress = {.task = task, .abandons = task == GC_RUN};
    while (progress.stage != GC_DONE)
        assert_ok(admin_gc_step(rig.store, &progress));
    return progress;
}

static void a_base_lives_as_long_as_its_deltas_and_depth_is_one(void **state)
{
    (void)state;
    assert_true(store(&versions[0], NULL, 0) > WHOLE);
    assert_in_range(store(&versions[1], &versions[0], 0), 1, SMALL);
    assert_in_range(store(&versions[2], &versions[1], 0), 1, SMALL);
    assert_int_equal(store(&versions[1], &versions[2], 0), 0);
    assert_int_equal(store(&versions[0], &versions[2], 0), 0);
    keep("last", &versions[2]);
    (void)collect(GC_RUN);
    rig_close(&rig);
    rig_delete_index(&rig);
    rig_unplug(&rig, 0);
    assert_ok(rig_open(&rig));
    assert_status(read_back(&versions[1]), ERR_MISSING);
    assert_ok(read_back(&versions[2]));
    rig_close(&rig);
    rig_plug(&rig, 0);
    assert_ok(rig_open(&rig));
    assert_in_range(collect(GC_BASES).base_bytes, WHOLE, 2 * WHOLE);
    Pb__ScrubProgress scrub = rig_scrub(&rig);
    assert_int_equal(scrub.lost_blocks + scrub.damaged_fragments, 0);

    assert_ok(sherd_root_delete(rig.store, "last", 4));
    (void)collect(GC_RUN);
    assert_status(read_back(&versions[0]), ERR_MISSING);
    assert_int_equal(collect(GC_AUDIT).differences, 0);
}

static void a_large_change_or_a_weak_or_absent_base_gives_a_whole_block(void **state)
{
    (void)state;
    change(&versions[1], 7, BYTES / 2);
    (void)store(&versions[0], NULL, 0);
    assert_true(store(&versions[1], &versions[0], 0) > WHOLE);
    assert_true(store(&versions[2], &versions[0], 2) > WHOLE);
    versions[0].address.bytes[5] ^= 1;
    assert_true(store(&versions[3], &versions[0], 0) > WHOLE);
    for (size_t i = 1; i < COUNT_OF(versions); i++)
        assert_ok(read_back(&versions[i]));
}

static void a_job_stops_trying_on_data_that_gains_nothing_and_starts_again(void **state)
{
    (void)state;
    sherd_job *job;
    (void)store(&versions[0], NULL, 0);
    assert_ok(sherd_job_open(rig.store, &job));
    for (uint64_t seed = 2; seed < 42; seed++) {
        change(&versions[1], seed, BYTES);
        send_version(job, &versions[1], &versions[0], 0);
    }
    sherd_batch *batch = sherd_batch_new();
    for (uint64_t round = 0; round < 2; round++) {
        assert_ok(sherd_job_flush(job));
        uint64_t before = sherd_job_stored_bytes(job);
        sherd_batch_clear(batch);
        for (size_t i = 2; i < 4; i++) {
            change(&versions[i], 200 + 10 * round + i, 50);
            assert_ok(sherd_batch_add_block(batch, versions[i].data, BYTES, NULL, 0, 0));
            assert_ok(sherd_batch_set_base(batch, &versions[0].address));
        }
        assert_ok(sherd_write(job, batch));
        assert_ok(sherd_job_flush(job));
        assert_int_equal((sherd_job_stored_bytes(job) - before) / WHOLE, round == 0);
    }
    sherd_batch_free(batch);
    sherd_job_close(job);
}

/* The delta waits in its job's queue while another job stores the block at a weaker class. */
static void a_delta_whose_address_has_gained_a_copy_is_written_whole(void **state)
{
    (void)state;
    sherd_job *job;
    (void)store(&versions[0], NULL, 2);
    assert_ok(sherd_job_open(rig.store, &job));
    send_version(job, &versions[1], &versions[0], 2);
    uint64_t weak_bytes = store(&versions[1], NULL, 1), strong_bytes = finish(job);
    /* Unless the machine was so slow that the queue went first. */
    assert_true(strong_bytes > WHOLE || weak_bytes == 0);
    assert_ok(read_back(&versions[1]));
    assert_int_equal(rig_scrub(&rig).damaged_fragments, 0);
}

/* Only the base is long enough to reach here. */
static void spoil_middle(const char *path, void *context)
{
    (void)context;
    int fd = open(path, O_WRONLY);
    if (lseek(fd, 0, SEEK_END) > BYTES / 3)
        assert_int_equal(pwrite(fd, "damaged", 7, BYTES / 4), 7);
    close(fd);
}

static void a_delta_is_lost_with_its_base_and_healed_by_writing_it_again(void **state)
{
    (void)state;
    (void)store(&versions[0], NULL, 0);
    assert_in_range(store(&versions[1], &versions[0], 0), 1, SMALL);
    keep("changed", &versions[1]);
    (void)collect(GC_RUN);
    rig_close(&rig);
    for (unsigned disk = 0; disk < 2; disk++)
        rig_for_each_container(&rig, disk, spoil_middle, NULL);
    assert_ok(rig_open(&rig));
    assert_int_equal(rig_scrub(&rig).lost_blocks, 1);
    assert_status(read_back(&versions[1]), ERR_CORRUPT);

    assert_true(store(&versions[2], &versions[1], 0) > WHOLE);
    assert_true(store(&versions[1], &versions[2], 0) > WHOLE);
    assert_ok(read_back(&versions[1]));
    /* The old delta goes, and with it the need for the lost base. */
    (void)collect(GC_RUN);
    assert_ok(read_back(&versions[1]));
    assert_status(read_back(&versions[0]), ERR_MISSING);
    assert_int_equal(rig_status(&rig)->lost_blocks, 0);
    assert_int_equal(collect(GC_AUDIT).differences, 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_base_lives_as_long_as_its_deltas_and_depth_is_one),
        TEST(a_large_change_or_a_weak_or_absent_base_gives_a_whole_block),
        TEST(a_job_stops_trying_on_data_that_gains_nothing_and_starts_again),
        TEST(a_delta_whose_address_has_gained_a_copy_is_written_whole),
        TEST(a_delta_is_lost_with_its_base_and_healed_by_writing_it_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
