#include "support/test.h"

#include "cli/frame/progress_bar.h"

#include <string.h>

static const char *bar(uint64_t done_bytes, uint64_t total_bytes, int64_t seconds, unsigned columns)
{
    static char line[PROGRESS_BAR_LINE_BYTES];
    const struct progress progress = {.done_bytes = done_bytes, .total_bytes = total_bytes};
    progress_bar_format(line, "Backing up", progress, seconds * SECOND_NS, columns);
    return line;
}

static void a_known_total_gives_the_rate_and_the_time_left(void **state)
{
    (void)state;
    assert_string_equal(bar(100 * MIB, 400 * MIB, 25, 80),
                        "Backing up [###.........] 25% of 400.0 MiB, 4.0 MiB/s, 0:01:15 left");
    assert_string_equal(bar(100 * MIB, 400 * MIB, 25, 60),
                        "Backing up 25% of 400.0 MiB, 4.0 MiB/s, 0:01:15 left");
}

static void an_unknown_or_outrun_total_promises_nothing(void **state)
{
    (void)state;
    const char *expected = "Backing up 100.0 MiB, 4.0 MiB/s, 0:00:25 so far";
    assert_string_equal(bar(100 * MIB, 0, 25, 80), expected);
    assert_string_equal(bar(100 * MIB, 99 * MIB, 25, 80), expected);
}

static void the_line_never_wraps(void **state)
{
    (void)state;
    for (unsigned columns = 1; columns < 300; columns++) {
        assert_true(strlen(bar(1, UINT64_MAX, 1000000, columns)) < columns);
        assert_true(strlen(bar(UINT64_MAX, UINT64_MAX, 0, columns)) < columns);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_known_total_gives_the_rate_and_the_time_left),
        cmocka_unit_test(an_unknown_or_outrun_total_promises_nothing),
        cmocka_unit_test(the_line_never_wraps),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
