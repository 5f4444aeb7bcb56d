/* The block API on a sound store. */
#include "support/rig.h"

#include "base/pool.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const struct store_settings defaults = {0};

static void every_width_hash_and_class_reads_back(void **state)
{
    (void)state;
    for (unsigned width = 4; width <= 32; width += 7) {
        struct rig rig;
        rig_start(&rig, width, 0,
                  (struct store_settings){.width = width, .sha256 = width % 2, .supernodes = 4});
        for (unsigned m = 1; m < width; m++)
            assert_ok(dag_write(rig.store, (struct dag){m, 6, 3000, m}, NULL));
        assert_ok(rig_open(&rig));
        for (unsigned m = 1; m < width; m++)
            assert_ok(dag_verify(rig.store, (struct dag){m, 6, 3000, m}));
        assert_status(dag_write(rig.store, (struct dag){99, 1, 10, width}, NULL), ERR_INVALID);
        rig_end(&rig);
    }
}

static void more_than_the_queues_hold_reads_back(void **state)
{
    (void)state;
    struct rig rig;
    struct dag large = {1, 60, SHERD_MAX_BLOCK_BYTES, 0};
    rig_start(&rig, 1, 0, defaults);
    assert_ok(dag_write(rig.store, large, NULL));
    assert_ok(dag_verify(rig.store, large));
    Pb__ScrubProgress scrub = rig_scrub(&rig);
    assert_int_equal(scrub.damaged_fragments + scrub.damaged_tables + scrub.lost_blocks, 0);
    assert_int_equal(scrub.checked_bytes, scrub.total_bytes);
    rig_end(&rig);
}

static void a_duplicate_counts_only_at_its_class_or_a_weaker_one(void **state)
{
    (void)state;
    struct rig rig;
    uint64_t first, again, weaker, stronger;
    rig_start(&rig, 1, 12, defaults);
    assert_ok(dag_write(rig.store, (struct dag){1, 40, 20000, 3}, &first));
    assert_ok(rig_open(&rig));
    assert_ok(dag_write(rig.store, (struct dag){1, 40, 20000, 3}, &again));
    assert_ok(dag_write(rig.store, (struct dag){1, 40, 20000, 2}, &weaker));
    assert_ok(dag_write(rig.store, (struct dag){1, 40, 20000, 5}, &stronger));
    assert_int_equal(again + weaker, 0);
    assert_true(stronger > 40 * 20000 / 2);

    rig_close(&rig);
    for (unsigned disk = 0; disk < 5; disk++)
        rig_unplug(&rig, disk);
    assert_ok(rig_open(&rig));
    assert_ok(dag_verify(rig.store, (struct dag){1, 40, 20000, 5}));
    assert_int_equal(rig_status(&rig)->health, HEALTH_DEGRADED);
    rig_end(&rig);
}

static sherd_address write_one(sherd_job *job, sherd_batch *batch, const char *data)
{
    sherd_batch_clear(batch);
    assert_ok(sherd_batch_add_block(batch, data, strlen(data), NULL, 0, 0));
    assert_ok(sherd_write(job, batch));
    return *sherd_batch_address(batch, 0);
}

static void a_pointer_to_nothing_is_refused_by_name(void **state)
{
    (void)state;
    struct rig rig;
    sherd_job *job;
    sherd_batch *batch = sherd_batch_new();
    rig_start(&rig, 1, 0, defaults);
    assert_ok(sherd_job_open(rig.store, &job));
    sherd_address children[2] = {write_one(job, batch, "abandoned")};
    sherd_job_close(job);

    assert_ok(sherd_job_open(rig.store, &job));
    children[1] = write_one(job, batch, "queued");
    sherd_batch_clear(batch);
    assert_ok(sherd_batch_add_block(batch, NULL, 0, children, 2, 0));
    assert_status(sherd_root_write(job, "key", 3, batch), ERR_MISSING);
    assert_status(sherd_write(job, batch), ERR_MISSING);
    size_t count;
    const sherd_address *missing = sherd_batch_missing(batch, &count);
    assert_int_equal(count, 1);
    assert_memory_equal(missing, &children[0], sizeof *missing);

    (void)write_one(job, batch, "abandoned");
    sherd_batch_clear(batch);
    assert_ok(sherd_batch_add_block(batch, NULL, 0, children, 2, 0));
    assert_ok(sherd_root_write(job, "key", 3, batch));
    sherd_job_close(job);
    sherd_batch_free(batch);
    rig_end(&rig);
}

static status write_root(sherd_job *job, const char *key, const char *data)
{
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_batch_add_block(batch, data, strlen(data), NULL, 0, 0));
    status code = sherd_root_write(job, key, strlen(key), batch);
    sherd_batch_free(batch);
    return code;
}

static void a_key_never_gets_two_contents(void **state)
{
    (void)state;
    struct rig rig;
    sherd_job *job;
    rig_start(&rig, 1, 0, defaults);
    assert_ok(sherd_job_open(rig.store, &job));
    assert_ok(write_root(job, "key", "first"));
    assert_ok(write_root(job, "key", "first"));
    assert_status(write_root(job, "key", "second"), ERR_EXISTS);
    assert_ok(write_root(job, "ke", "second"));
    assert_status(write_root(job, "", "second"), ERR_INVALID);
    sherd_job_close(job);

    size_t size;
    sherd_batch *batch = sherd_batch_new();
    assert_ok(sherd_root_read(rig.store, "key", 3, batch));
    assert_memory_equal(sherd_batch_data(batch, 0, &size), "first", 5);
    assert_status(sherd_root_read(rig.store, "k", 1, batch), ERR_MISSING);
    sherd_batch_free(batch);
    rig_end(&rig);
}

static sherd_status expect_next_key(void *context, const void *key, size_t key_size)
{
    unsigned *next = context;
    char expected[16];
    assert_int_equal(key_size, snprintf(expected, sizeof expected, "b/%04u", (*next)++));
    assert_memory_equal(key, expected, key_size);
    return SHERD_OK;
}

static void roots_are_listed_in_order_across_supernodes_and_pages(void **state)
{
    (void)state;
    enum {
        ROOTS = 1100
    };
    struct rig rig;
    sherd_job *job;
    rig_start(&rig, 1, 0, (struct store_settings){.width = 4, .supernodes = 8});
    assert_ok(sherd_job_open(rig.store, &job));
    assert_ok(write_root(job, "a", ""));
    assert_ok(write_root(job, "c", ""));
    for (unsigned i = 0; i < ROOTS; i++) {
        char key[16];
        (void)snprintf(key, sizeof key, "b/%04u", i * 7 % ROOTS);
        assert_ok(write_root(job, key, ""));
    }
    sherd_job_close(job);
    unsigned next = 0;
    assert_ok(sherd_root_list(rig.store, "b/", 2, expect_next_key, &next));
    assert_int_equal(next, ROOTS);
    rig_end(&rig);
}

static void input_past_a_limit_is_refused(void **state)
{
    (void)state;
    sherd_batch *batch = sherd_batch_new();
    sherd_address nonsense = {{0x7f}};
    assert_status(sherd_batch_add_block(batch, "", SHERD_MAX_BLOCK_BYTES + 1, NULL, 0, 0),
                  ERR_INVALID);
    assert_status(sherd_batch_add_block(batch, "", 0, &nonsense, SHERD_MAX_POINTERS + 1, 0),
                  ERR_INVALID);
    assert_status(sherd_batch_add_block(batch, "", 0, &nonsense, 1, 0), ERR_INVALID);
    assert_status(sherd_batch_add_address(batch, &nonsense), ERR_INVALID);
    assert_int_equal(sherd_batch_count(batch), 0);
    sherd_batch_free(batch);
}

static status write_shared_dag(void *store, size_t index)
{
    return dag_write(store, (struct dag){index / 2, 50, 60000, 0}, NULL);
}

static void jobs_at_once_store_shared_blocks_once(void **state)
{
    (void)state;
    struct rig alone, together;
    struct pool *pool;
    rig_start(&alone, 1, 0, defaults);
    rig_start(&together, 1, 0, defaults);
    assert_ok(pool_new(env_system(), 6, &pool));
    for (size_t i = 0; i < 6; i += 2)
        assert_ok(write_shared_dag(alone.store, i));
    assert_ok(pool_for_each(pool, 6, 6, write_shared_dag, together.store));
    for (uint64_t seed = 0; seed < 3; seed++)
        assert_ok(dag_verify(together.store, (struct dag){seed, 50, 60000, 0}));
    assert_true(rig_scrub(&together).checked_bytes < rig_scrub(&alone).checked_bytes * 5 / 4);
    pool_free(pool);
    rig_end(&alone);
    rig_end(&together);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_width_hash_and_class_reads_back),
        cmocka_unit_test(more_than_the_queues_hold_reads_back),
        cmocka_unit_test(a_duplicate_counts_only_at_its_class_or_a_weaker_one),
        cmocka_unit_test(a_pointer_to_nothing_is_refused_by_name),
        cmocka_unit_test(a_key_never_gets_two_contents),
        cmocka_unit_test(roots_are_listed_in_order_across_supernodes_and_pages),
        cmocka_unit_test(input_past_a_limit_is_refused),
        cmocka_unit_test(jobs_at_once_store_shared_blocks_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
