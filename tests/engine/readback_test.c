/* A disk that stores wrong bytes and says nothing must never cost the only good copy. */
#include "support/rig.h"

static const struct dag kept = {1, 60, 20000, 0};

static void assert_intact(struct rig *rig)
{
    faulty_disks_garble_writes(rig->disks, NULL);
    assert_ok(rig_open(rig));
    assert_ok(dag_verify(rig->store, kept));
}

static void a_move_keeps_the_old_copy_until_the_new_one_reads_back(void **state)
{
    (void)state;
    struct rig rig;
    struct disk_numbers old = {&(uint32_t){0}, 1, 1};
    rig_start(&rig, 1, 1, (struct store_settings){.redundancy = 1});
    assert_ok(dag_write(rig.store, kept, NULL));
    faulty_disks_garble_writes(rig.disks, "disk-01");
    assert_ok(rig_add_disk(&rig, 1));
    assert_ok(admin_drain_disks(rig.store, &old));
    assert_int_not_equal(rig_rebuild(&rig), OK);
    assert_true(rig_disk_bytes(&rig, 0) > 0);
    assert_intact(&rig);

    assert_ok(rig_rebuild(&rig));
    assert_int_equal(rig_disk_bytes(&rig, 0), 0);
    assert_int_equal(rig_scrub(&rig).damaged_fragments, 0);
    assert_ok(dag_verify(rig.store, kept));
    rig_end(&rig);
}

static void a_rewrite_keeps_the_old_container_until_the_new_one_reads_back(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 2, 1, (struct store_settings){.redundancy = 1, .supernodes = 1});
    assert_ok(dag_write(rig.store, kept, NULL));
    faulty_disks_garble_writes(rig.disks, ".new");
    /* A split rewrites every container. */
    assert_ok(admin_tune(rig.store, &(Pb__Tuning){.component_bytes = 16 * KIB}));
    assert_int_not_equal(rig_rebuild(&rig), OK);
    assert_intact(&rig);
    assert_int_equal(rig_scrub(&rig).damaged_fragments, 0);
    rig_end(&rig);
}

static void recoding_keeps_the_old_copy_until_the_new_one_reads_back(void **state)
{
    (void)state;
    struct rig rig;
    rig_start(&rig, 3, 1, (struct store_settings){.redundancy = 1});
    assert_ok(dag_write(rig.store, kept, NULL));
    faulty_disks_garble_writes(rig.disks, "containers");
    assert_ok(admin_tune(rig.store, &(Pb__Tuning){.redundancy = 2}));
    assert_int_not_equal(rig_rebuild(&rig), OK);
    assert_intact(&rig);

    assert_ok(rig_rebuild(&rig));
    assert_int_equal(rig_status(&rig)->health, HEALTH_HEALTHY);
    assert_int_equal(rig_status(&rig)->classes[0]->redundancy, 2);
    assert_ok(dag_verify(rig.store, kept));
    rig_end(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_move_keeps_the_old_copy_until_the_new_one_reads_back),
        cmocka_unit_test(a_rewrite_keeps_the_old_container_until_the_new_one_reads_back),
        cmocka_unit_test(recoding_keeps_the_old_copy_until_the_new_one_reads_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
