#include "snapshot/history/retention.h"
#include "support/test.h"

#include <stdlib.h>

enum {
    HOUR = 3600,
    DAY = 24 * HOUR,
    /* Monday 2027-01-04, 00:00 UTC. */
    MONDAY = 1799020800
};

struct series {
    struct snapshot items[16];
    size_t count;
};

static struct series at_hours(const int *hours, size_t count)
{
    struct series series = {.count = count};
    for (size_t i = 0; i < count; i++)
        series.items[i].time_ns = (MONDAY + (int64_t)hours[i] * HOUR) * SECOND_NS;
    return series;
}

/* A letter for each that stays. */
static void assert_keeps(struct retention_rule rule, const struct series *series,
                         const char *expected)
{
    uint32_t reasons[16];
    char kept[17] = "";
    assert_ok(retention_apply(&rule, series->items, series->count, MONDAY + 30 * DAY, reasons));
    for (size_t i = 0; i < series->count; i++)
        kept[i] = reasons[i] ? 'k' : '.';
    assert_string_equal(kept, expected);
}

static void each_period_keeps_its_newest(void **state)
{
    (void)state;
    assert_int_equal(setenv("TZ", "UTC", 1), 0);
    struct series series = at_hours((int[]){-200, -100, -1, 0, 5, 5, 23, 24, 170}, 9);
    assert_keeps((struct retention_rule){.counts[KEEP_LAST] = 2}, &series, ".......kk");
    assert_keeps((struct retention_rule){.counts[KEEP_HOURLY] = 5}, &series, "...k.kkkk");
    assert_keeps((struct retention_rule){.counts[KEEP_DAILY] = 4}, &series, "..k...kkk");
    assert_keeps((struct retention_rule){.counts[KEEP_WEEKLY] = 3}, &series, "..k....kk");
    assert_keeps((struct retention_rule){.counts[KEEP_MONTHLY] = 9}, &series, ".k......k");
    assert_keeps((struct retention_rule){.counts[KEEP_YEARLY] = 1}, &series, "........k");
    assert_keeps((struct retention_rule){.within_seconds = 147 * HOUR}, &series, "......kkk");
    assert_int_equal(setenv("TZ", "EAST-2", 1), 0);
    assert_keeps((struct retention_rule){.counts[KEEP_DAILY] = 3}, &series, ".....k.kk");
}

static void one_from_the_future_stays_and_pushes_out_none(void **state)
{
    (void)state;
    struct series series = at_hours((int[]){0, 24, 48, 90000}, 4);
    assert_keeps((struct retention_rule){.counts[KEEP_LAST] = 2}, &series, ".kkk");
    assert_keeps((struct retention_rule){.counts[KEEP_DAILY] = 1}, &series, "..kk");
    assert_keeps((struct retention_rule){.within_seconds = DAY}, &series, ".kkk");
}

static void one_that_is_partial_or_unreadable_pushes_out_no_whole_one(void **state)
{
    (void)state;
    struct series series = at_hours((int[]){0, 24, 48, 72, 96}, 5);
    series.items[2].problems = series.items[4].problems = 1;
    series.items[3].state = ERR_CORRUPT;
    assert_keeps((struct retention_rule){.counts[KEEP_LAST] = 1}, &series, ".k..k");
}

static const struct retention_rule keep_one = {.counts[KEEP_LAST] = 1};

static void each_flaw_displaces_only_those_that_have_it_too(void **state)
{
    (void)state;
    const struct snapshot flawed[] = {{.flags = SNAPSHOT_EMPTY},
                                      {.flags = SNAPSHOT_LACKS_PATH, .problems = 1},
                                      {.is_elsewhere = true},
                                      {.has_lost_data = true},
                                      {.is_forgotten_elsewhere = true}};
    for (size_t i = 0; i < COUNT_OF(flawed); i++) {
        struct series series = {{{.problems = 0}, {.problems = 1}, flawed[i], flawed[i]}, 4};
        assert_keeps(keep_one, &series, "kk.k");
        series.items[series.count++] = (struct snapshot){0};
        assert_keeps(keep_one, &series, "....k");
    }
}

static void data_at_one_site_displaces_none_that_is_at_another(void **state)
{
    (void)state;
    struct series series = {{{.is_elsewhere = true, .holders = 2},
                             {.is_elsewhere = true, .holders = 2},
                             {.is_elsewhere = true, .holders = 4}},
                            3};
    assert_keeps(keep_one, &series, ".kk");
    series.items[2].holders = 2 | 4;
    assert_keeps(keep_one, &series, "..k");
}

static void the_last_that_was_made_stays_whatever_its_date(void **state)
{
    (void)state;
    assert_int_equal(setenv("TZ", "UTC", 1), 0);
    struct series series = at_hours((int[]){0, 24, 48, -9000}, 4);
    assert_keeps((struct retention_rule){.counts[KEEP_DAILY] = 2}, &series, ".kkk");
    assert_keeps((struct retention_rule){.within_seconds = HOUR}, &series, "kkkk");
    series = at_hours((int[]){0, 24, 48, 72}, 4);
    series.items[2].flags = series.items[3].flags = SNAPSHOT_IMPORTED;
    assert_keeps(keep_one, &series, ".k.k");
}

static void a_date_that_a_write_key_claims_displaces_none_of_an_earlier_period(void **state)
{
    (void)state;
    assert_int_equal(setenv("TZ", "UTC", 1), 0);
    struct series series = at_hours((int[]){0, 1, 24, 25, 48, 49}, 6);
    const struct retention_rule daily = {.counts[KEEP_DAILY] = 7};
    assert_keeps(daily, &series, ".k.k.k");
    for (size_t i = 1; i < series.count; i += 2) {
        series.items[i].is_by_write_key = true;
        series.items[i].arrived_ns = (MONDAY + INT64_C(20) * DAY) * SECOND_NS;
    }
    assert_keeps(daily, &series, "kkkkkk");
    /* Dates that are true are thinned as any others. */
    for (size_t i = 1; i < series.count; i += 2)
        series.items[i].arrived_ns = series.items[i].time_ns + SECOND_NS;
    assert_keeps(daily, &series, ".k.k.k");
}

static void sources_share_a_rule_only_under_a_name_that_was_chosen(void **state)
{
    (void)state;
    struct series series = {{{.source = 0}, {.source = 1}, {.source = 1}, {.source = 2}}, 4};
    assert_keeps(keep_one, &series, "...k");
    series.items[1].flags = SNAPSHOT_DEFAULT_NAME;
    assert_keeps(keep_one, &series, "..kk");
}

static void the_last_of_a_source_that_came_twice_stays(void **state)
{
    (void)state;
    struct series series = {
        {{.source = 1}, {.source = 1, .flags = SNAPSHOT_REPEATED}, {.source = 2}, {.source = 3}},
        4};
    assert_keeps(keep_one, &series, ".k.k");
    series.items[series.count++] = series.items[1];
    assert_keeps(keep_one, &series, "....k");
}

static void a_partial_one_stays_while_later_ones_skip_more_and_hold_less(void **state)
{
    (void)state;
    struct series series = {{{.problems = 1, .files = 90},
                             {.problems = 2, .files = 100},
                             {.problems = 3, .files = 10},
                             {.problems = 3, .files = 9}},
                            4};
    assert_keeps(keep_one, &series, ".k.k");
}

static void a_lock_keeps_until_it_ends(void **state)
{
    (void)state;
    struct series series = at_hours((int[]){0, 24, 48}, 3);
    series.items[0].retained_until = MONDAY + 31 * DAY;
    series.items[1].retained_until = MONDAY + 29 * DAY;
    assert_keeps((struct retention_rule){0}, &series, "k..");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_period_keeps_its_newest),
        cmocka_unit_test(one_from_the_future_stays_and_pushes_out_none),
        cmocka_unit_test(one_that_is_partial_or_unreadable_pushes_out_no_whole_one),
        cmocka_unit_test(each_flaw_displaces_only_those_that_have_it_too),
        cmocka_unit_test(data_at_one_site_displaces_none_that_is_at_another),
        cmocka_unit_test(the_last_that_was_made_stays_whatever_its_date),
        cmocka_unit_test(a_date_that_a_write_key_claims_displaces_none_of_an_earlier_period),
        cmocka_unit_test(sources_share_a_rule_only_under_a_name_that_was_chosen),
        cmocka_unit_test(the_last_of_a_source_that_came_twice_stays),
        cmocka_unit_test(a_partial_one_stays_while_later_ones_skip_more_and_hold_less),
        cmocka_unit_test(a_lock_keeps_until_it_ends),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
