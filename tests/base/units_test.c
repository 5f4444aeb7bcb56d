#include "support/test.h"

#include "base/units.h"

#include <stdlib.h>
#include <time.h>

static uint64_t size_of(const char *text)
{
    uint64_t bytes;
    assert_ok(size_parse(text, &bytes));
    return bytes;
}

static int64_t time_of(const char *text)
{
    int64_t seconds;
    assert_ok(time_parse(text, 1000, &seconds));
    return seconds;
}

static void numbers_stay_in_their_range(void **state)
{
    (void)state;
    unsigned number;
    assert_ok(number_parse("32", 4, 32, &number));
    assert_int_equal(number, 32);
    const char *wrong[] = {"", "3", "33", "-5", "+5", " 5", "5x", "18446744073709551621"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_status(number_parse(wrong[i], 4, 32, &number), ERR_INVALID);
}

static void sizes_take_binary_and_decimal_units(void **state)
{
    (void)state;
    assert_int_equal(size_of("4096"), 4096);
    assert_int_equal(size_of("64M"), 64 * MIB);
    assert_int_equal(size_of("64m"), 64 * MIB);
    assert_int_equal(size_of("1.5GiB"), 1536 * MIB);
    assert_int_equal(size_of("1.5 GiB"), 1536 * MIB);
    assert_int_equal(size_of("2.001TB"), 2001000000000);
    assert_int_equal(size_of("15.5E"), UINT64_C(31) << 59);
}

static void doubtful_sizes_are_refused(void **state)
{
    (void)state;
    const char *wrong[] = {"", "M", "-1", "1.5", "1,5G", "1.G", "1Q", "1MiBs", "16E", "1e3", "1 "};
    uint64_t bytes;
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_status(size_parse(wrong[i], &bytes), ERR_INVALID);
}

static void times_are_durations_dates_or_rfc3339(void **state)
{
    (void)state;
    assert_int_equal(time_of("30d"), 1000 + 30 * 86400);
    assert_int_equal(time_of("1h30min5s"), 1000 + 5405);
    assert_int_equal(time_of("2027-01-31T00:00:00Z"), 1801353600);
    assert_int_equal(time_of("2027-01-31 05:30:00.25+05:30"), 1801353600);
    assert_int_equal(time_of("2027-01-30T23:00:00-01:00"), 1801353600);
    assert_int_equal(time_of("2027-01-31"), 1801353600 - 2 * 3600);
}

static void doubtful_times_are_refused(void **state)
{
    (void)state;
    const char *wrong[] = {
        "",           "30",         "6m",          "999999999999y",       "2027-02-29",
        "2027-00-10", "01/02/2027", "2027-01-31T", "2027-01-31T10:00:00", "2027-01-31T24:00:00Z",
    };
    int64_t seconds;
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_status(time_parse(wrong[i], 0, &seconds), ERR_INVALID);
}

static void extreme_values_are_printed(void **state)
{
    (void)state;
    assert_string_equal(size_format(1023).text, "1023 B");
    assert_string_equal(size_format(MIB - 1).text, "1.0 MiB");
    assert_string_equal(size_format(UINT64_MAX).text, "16.0 EiB");
    assert_string_equal(duration_format(7).text, "0:07");
    assert_string_equal(duration_format(11100).text, "3:05:00");
    assert_string_equal(time_format_local(0).text, "1970-01-01 02:00:00");
    assert_string_equal(time_format_local(INT64_MIN).text, "@-9223372036854775808");
    assert_string_equal(time_format_rfc3339(-1, 5).text, "1969-12-31T23:59:59.000000005Z");
    assert_string_equal(time_format_rfc3339(253402300799, 0).text, "9999-12-31T23:59:59Z");
    assert_string_equal(time_format_rfc3339(253402300800, 0).text, "@253402300800");
}

int main(void)
{
    ASSERT(setenv("TZ", "EET-2", 1) == 0);
    tzset();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(numbers_stay_in_their_range),
        cmocka_unit_test(sizes_take_binary_and_decimal_units),
        cmocka_unit_test(doubtful_sizes_are_refused),
        cmocka_unit_test(times_are_durations_dates_or_rfc3339),
        cmocka_unit_test(doubtful_times_are_refused),
        cmocka_unit_test(extreme_values_are_printed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
