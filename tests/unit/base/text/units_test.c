#include "support/test.h"

#include "base/text/units.h"

#include <stdlib.h>
#include <time.h>

static uint64_t size_of(const char *text)
{
    uint64_t bytes;
    assert_ok(size_parse(text, &bytes));
    return bytes;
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
    assert_int_equal(size_of(" 10 GB "), 10000000000);
    assert_int_equal(size_of("10 gigabytes"), 10000000000);
    assert_int_equal(size_of(".5Gi"), 512 * MIB);
    assert_int_equal(size_of("512 bytes"), 512);
    assert_int_equal(size_of("4.0 MiB/s"), 4 * MIB);
    assert_int_equal(size_of("15.5E"), UINT64_C(31) << 59);
}

static void doubtful_sizes_are_refused(void **state)
{
    (void)state;
    const char *wrong[] = {"", "M", "-1", "1.5", "1,5G", "1.G", "1Q", "1MiBs", "16E", "1e3", "1 2"};
    uint64_t bytes;
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_status(size_parse(wrong[i], &bytes), ERR_INVALID);
}

static void every_printed_size_is_read_back(void **state)
{
    (void)state;
    uint64_t seed = 1;
    for (unsigned round = 0; round < 5000; round++) {
        uint64_t bytes = random_next(&seed) >> (1 + round % 63);
        assert_in_range(size_of(size_format(bytes).text), bytes - bytes / 20, bytes + bytes / 20);
    }
}

static void extreme_values_are_printed(void **state)
{
    (void)state;
    assert_string_equal(size_format(1023).text, "1023 B");
    assert_string_equal(size_format(MIB - 1).text, "1.0 MiB");
    assert_string_equal(size_format(UINT64_MAX).text, "16.0 EiB");
    assert_string_equal(duration_format(7).text, "0:00:07");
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
        cmocka_unit_test(every_printed_size_is_read_back),
        cmocka_unit_test(extreme_values_are_printed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
