#include "storaged/maintenance/throttle.h"
#include "support/test.h"

static const int64_t ms = MILLISECOND_NS;

static void work_gives_way_to_clients_unless_it_is_urgent(void **state)
{
    (void)state;
    struct throttle throttle = {0};
    throttle_note_step(&throttle, 1000 * ms, 1010 * ms, MIB);
    assert_int_equal(throttle_delay_ns(&throttle, 1010 * ms, 0, false), 0);
    throttle_note_client(&throttle, 1005 * ms);
    assert_int_equal(throttle_delay_ns(&throttle, 1010 * ms, 0, false), 190 * ms);
    assert_int_equal(throttle_delay_ns(&throttle, 1010 * ms, 0, true), 0);
}

static void clients_that_never_rest_do_not_starve_it(void **state)
{
    (void)state;
    struct throttle throttle = {0};
    throttle_note_step(&throttle, 0, 60000 * ms, MIB);
    throttle_note_client(&throttle, 70000 * ms);
    assert_int_equal(throttle_delay_ns(&throttle, 70000 * ms, 0, false), 0);
}

static void the_rate_holds_for_urgent_work_too(void **state)
{
    (void)state;
    struct throttle throttle = {0};
    throttle_note_step(&throttle, 1000 * ms, 1010 * ms, MIB);
    assert_int_equal(throttle_delay_ns(&throttle, 1010 * ms, 2 * MIB, true), 490 * ms);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(work_gives_way_to_clients_unless_it_is_urgent),
        cmocka_unit_test(clients_that_never_rest_do_not_starve_it),
        cmocka_unit_test(the_rate_holds_for_urgent_work_too),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
