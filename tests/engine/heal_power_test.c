/* The power is cut all through a rebuild, a split and a move. */
#include "support/rig.h"

#include <stdlib.h>

static const struct dag first = {1, 16, 9000, 0};

static status replace_split_and_drain(struct rig *rig)
{
    TRY(rig_add_disk(rig, 4));
    TRY(rig_rebuild(rig));
    TRY(admin_tune(rig->store, &(Pb__Tuning){.component_bytes = 30 * KIB}));
    TRY(rig_add_disk(rig, 5));
    TRY(admin_drain_disks(rig->store, &(struct disk_numbers){&(uint32_t){1}, 1, 1}));
    return rig_rebuild(rig);
}

static void background_work_loses_nothing_and_is_taken_up_again(void **state)
{
    (void)state;
    /* The long soak sets this to 1. */
    const char *setting = getenv("SHERD_TEST_STRIDE");
    long stride = setting ? strtol(setting, NULL, 10) : 47, cuts = 0;
    for (bool was_cut = true; was_cut; cuts += stride) {
        struct rig rig;
        rig_start(&rig, (uint64_t)cuts, 4,
                  (struct store_settings){.width = 4, .redundancy = 1, .supernodes = 1});
        assert_ok(dag_write(rig.store, first, NULL));
        rig_close(&rig);
        rig_unplug(&rig, 0);
        assert_ok(rig_open(&rig));
        faulty_disks_cut_power_after(rig.disks, cuts);
        status outcome = replace_split_and_drain(&rig);
        rig_close(&rig);
        was_cut = faulty_disks_restart(rig.disks);
        assert_true(was_cut || outcome == OK);
        if (cuts % 3 == 0)
            rig_delete_index(&rig);

        assert_ok(rig_open(&rig));
        assert_ok(dag_verify(rig.store, first));
        assert_ok(replace_split_and_drain(&rig));
        rig_assert_rebuilt(&rig, 1);
        assert_true(rig_status(&rig)->n_supernodes > 1);
        assert_int_equal(rig_scrub(&rig).damaged_fragments + rig_disk_bytes(&rig, 1), 0);
        rig_close(&rig);
        rig_unplug(&rig, 2 + (unsigned)cuts % 4);
        assert_ok(rig_open(&rig));
        assert_ok(dag_verify(rig.store, first));
        rig_end(&rig);
    }
    assert_true(cuts > 500);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(background_work_loses_nothing_and_is_taken_up_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
