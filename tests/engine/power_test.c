/* The power is cut under real threads, and each unsynced change is kept, dropped or torn. */
#include "support/rig.h"

static const struct store_settings narrow = {.width = 4, .redundancy = 1};
static const struct dag first = {1, 8, 9000, 0}, second = {2, 8, 9000, 0};

/* After a crash a DAG is whole or absent, and stays as it was found. */
static void assert_whole_or_absent(struct rig *rig, struct dag dag, bool acknowledged)
{
    status found = dag_verify(rig->store, dag);
    if (acknowledged || found != ERR_MISSING)
        assert_ok(found);
    assert_ok(rig_open(rig));
    assert_status(dag_verify(rig->store, dag), found);
}

static void a_write_survives_or_never_happened(void **state)
{
    (void)state;
    unsigned cuts = 0;
    for (bool was_cut = true; was_cut; cuts += 5) {
        struct rig rig;
        rig_start(&rig, cuts, cuts % 2 ? 4 : 1, narrow);
        assert_ok(dag_write(rig.store, first, NULL));
        assert_ok(rig_open(&rig));
        faulty_disks_cut_power_after(rig.disks, cuts);
        bool acknowledged = dag_write(rig.store, second, NULL) == OK;
        rig_close(&rig);
        was_cut = faulty_disks_restart(rig.disks) || cuts % 2 == 0;
        if (cuts % 3 == 0)
            rig_delete_index(&rig);

        assert_ok(rig_open(&rig));
        assert_ok(dag_verify(rig.store, first));
        assert_whole_or_absent(&rig, second, acknowledged);
        assert_ok(dag_write(rig.store, second, NULL));
        assert_int_not_equal(rig_status(&rig)->health, HEALTH_LOST);
        /* Whatever the crash left, what is acknowledged now has its full margin. */
        rig_close(&rig);
        if (cuts % 2)
            rig_unplug(&rig, cuts / 2 % 4);
        assert_ok(rig_open(&rig));
        assert_ok(dag_verify(rig.store, first));
        assert_ok(dag_verify(rig.store, second));
        rig_end(&rig);
    }
    assert_true(cuts > 50);
}

static void a_killed_process_leaves_a_healthy_store_and_nothing_unsynced_to_build_on(void **state)
{
    (void)state;
    unsigned cuts = 0;
    for (bool was_cut = true; was_cut; cuts += 7) {
        struct rig rig;
        rig_start(&rig, cuts, 1, (struct store_settings){0});
        faulty_disks_cut_power_after(rig.disks, cuts);
        bool acknowledged = dag_write(rig.store, first, NULL) == OK;
        rig_close(&rig);
        was_cut = faulty_disks_restart_process(rig.disks);

        assert_ok(rig_open(&rig));
        assert_int_equal(rig_status(&rig)->health, HEALTH_HEALTHY);
        Pb__ScrubProgress scrub = rig_scrub(&rig);
        assert_int_equal(scrub.damaged_fragments + scrub.lost_blocks, 0);
        assert_whole_or_absent(&rig, first, acknowledged);
        assert_ok(dag_write(rig.store, first, NULL));
        rig_close(&rig);
        (void)faulty_disks_restart(rig.disks);
        assert_ok(rig_open(&rig));
        assert_ok(dag_verify(rig.store, first));
        rig_end(&rig);
    }
    assert_true(cuts > 100);
}

static void crashes_and_absent_disks_in_any_order_lose_nothing(void **state)
{
    (void)state;
    enum {
        ROUNDS = 12,
        DISKS = 12
    };
    for (uint64_t run = 0; run < 8; run++) {
        struct rig rig;
        uint64_t seed = run;
        bool acknowledged[ROUNDS];
        rig_start(&rig, run, DISKS, (struct store_settings){0});
        for (unsigned round = 0; round < ROUNDS; round++) {
            unsigned away = (unsigned)random_below(&seed, (uint64_t)2 * DISKS);
            rig_close(&rig);
            if (away < DISKS)
                rig_unplug(&rig, away);
            faulty_disks_cut_power_after(rig.disks, (long)random_below(&seed, 450));
            acknowledged[round] = rig_open(&rig) == OK &&
                                  dag_write(rig.store, (struct dag){round, 8, 9000, 0}, NULL) == OK;
            rig_close(&rig);
            (void)faulty_disks_restart(rig.disks);
            if (away < DISKS)
                rig_plug(&rig, away);
        }
        assert_ok(rig_open(&rig));
        for (unsigned round = 0; round < ROUNDS; round++)
            assert_whole_or_absent(&rig, (struct dag){round, 8, 9000, 0}, acknowledged[round]);
        rig_end(&rig);
    }
}

static void an_interrupted_init_made_a_store_or_can_be_repeated(void **state)
{
    (void)state;
    for (long cuts = 0;; cuts++) {
        struct rig rig;
        rig_begin(&rig, (uint64_t)cuts);
        faulty_disks_cut_power_after(rig.disks, cuts);
        bool acknowledged = rig_init(&rig, 2, narrow) == OK;
        (void)faulty_disks_restart(rig.disks);
        if (rig_open(&rig) != OK) {
            assert_false(acknowledged);
            assert_ok(rig_init(&rig, 2, narrow));
            assert_ok(rig_open(&rig));
        }
        assert_ok(dag_write(rig.store, first, NULL));
        assert_int_equal(rig_status(&rig)->health, HEALTH_HEALTHY);
        rig_end(&rig);
        if (acknowledged)
            return;
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_write_survives_or_never_happened),
        cmocka_unit_test(a_killed_process_leaves_a_healthy_store_and_nothing_unsynced_to_build_on),
        cmocka_unit_test(crashes_and_absent_disks_in_any_order_lose_nothing),
        cmocka_unit_test(an_interrupted_init_made_a_store_or_can_be_repeated),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
