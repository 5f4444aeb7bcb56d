#include "support/test.h"

#include "base/text/units.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define BERLIN "CET-1CEST,M3.5.0,M10.5.0/3"
#define CHICAGO "CST6CDT,M3.2.0,M11.1.0"
/* Its zones have no names, and its clocks skip a midnight. */
#define SANTIAGO "<-04>4<-03>,M9.1.6/24,M4.1.6/24"

#define NOW INT64_C(1800000000)
#define SATURDAY_14_05 INT64_C(1769864700) /* 31 January 2026, in Berlin */
#define SATURDAY (SATURDAY_14_05 - 14 * HOUR_SECONDS - 5 * MINUTE_SECONDS)

static void use_zone(const char *zone)
{
    assert_int_equal(setenv("TZ", zone, 1), 0);
    tzset();
}

static int start_in_berlin(void **state)
{
    (void)state;
    use_zone(BERLIN);
    return 0;
}

static int64_t time_at(const char *text, int64_t now)
{
    int64_t seconds = 0;
    if (time_parse(text, now, &seconds) != OK)
        fail_msg("%s", error_message());
    return seconds;
}

static void assert_time(const char *text, int64_t expected)
{
    if (time_at(text, NOW) != expected)
        fail_msg("'%s' is @%" PRId64 ", not @%" PRId64, text, time_at(text, NOW), expected);
}

/* Wherever a duration is taken, so is a time that long from now. */
static int64_t duration_of(const char *text)
{
    int64_t seconds = 0;
    if (duration_parse(text, &seconds) != OK)
        fail_msg("%s", error_message());
    assert_time(text, NOW + seconds);
    return seconds;
}

static void assert_refused(const char *text, const char *reason)
{
    int64_t seconds;
    if (duration_parse(text, &seconds) != ERR_INVALID ||
        time_parse(text, NOW, &seconds) != ERR_INVALID)
        fail_msg("'%s' is taken", text);
    if (!strstr(error_message(), reason))
        fail_msg("'%s' is not in: %s", reason, error_message());
}

/* ---- Dates ---- */

static void a_time_is_taken_as_people_and_other_tools_write_it(void **state)
{
    (void)state;
    static const char *const forms[] = {
        "2026-01-31 14:05",
        " 2026-01-31  14:05:00\r\n",
        "2026-01-31T14:05",
        "2026-01-31t13:05:00z",
        "2026-01-31_14:05:00",
        "2026-01-31T14:05:00.999999",
        "2026-01-31T14:05:00,123456789+01:00",
        "2026-01-31T14:05:00+0100",
        "2026-01-31 18:35:00 +05:30",
        "2026-01-31 08:05 -05",
        "2026-01-31 13:05:00 UTC",
        "2026-01-31 15:05:00 GMT+0200",
        "2026-01-31 14:05:00.123456789 +0100 CET",
        "2026-01-31 16:05:00 +0300 +03",
        "2026/01/31 14:05",
        "2026-1-31 2:05 pm",
        "20260131T140500",
        "20260131T1305Z",
        "20260131140500",
        "@1769864700",
        "@1769864700.5",
        "Sat, 2026-01-31 14:05:00",
        "Sat Jan 31 14:05:00 CET 2026",
        "Sat Jan 31 08:05:00 EST 2026",
        "Sat Jan 31 16:05:00 +03 2026",
        "Sat Jan 31 02:05:00 PM CET 2026",
        "Sat 31 Jan 2026 02:05:00 PM CET",
        "Sat 31 Jan 13:05:00 GMT 2026",
        "Sat Jan 31 14:05:00 2026",
        "Sat Jan 31 15:05:00 2026 +0200",
        "Sat, 31 Jan 2026 14:05:00 +0100",
        "Saturday, January 31st, 2026 at 2:05 PM",
        "31.01.2026 14:05",
        "1/31/2026, 2:05:00 PM",
    };
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        assert_time(forms[i], SATURDAY_14_05);
}

static void a_date_alone_is_its_first_second(void **state)
{
    (void)state;
    static const char *const forms[] = {
        "2026-01-31",  "2026/01/31",       "20260131",    "31 January 2026", "31st jan 2026",
        "31-Jan-2026", "January 31, 2026", "Jan 31,2026", "31/01/2026",      "01/31/2026",
    };
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        assert_time(forms[i], SATURDAY);
    assert_time("2026-01-31 UTC", SATURDAY + HOUR_SECONDS);
    assert_time("02/02/2026", SATURDAY + 2 * DAY_SECONDS);
    use_zone(SANTIAGO);
    assert_time("2026-09-06", time_at("2026-09-06 01:00", NOW));
}

static void a_time_may_be_relative_to_now(void **state)
{
    (void)state;
    assert_time("now", NOW);
    assert_time("Yesterday", NOW - DAY_SECONDS);
    assert_time("3 days ago", NOW - 3 * DAY_SECONDS);
}

static void an_impossible_date_is_refused(void **state)
{
    (void)state;
    assert_refused("2027-02-29", "has no day 29");
    assert_refused("31 April 2026", "has no day 31");
    assert_refused("Mon, 31 Jan 2026", "another day of the week");
    assert_refused("2026-03-29 02:30", "the clocks skip it");
    static const char *const wrong[] = {
        "",
        "2027-00-10",
        "2027-13-01",
        "2027-01-45",
        "2027-01",
        "26-01-31",
        "01/02/26",
        "2026111",
        "20261301",
        "Jan 2026",
        "Jan 31",
        "2027-01-31T",
        "2027-01-31 14",
        "2027-01-31-0500",
        "2027-01-31T24:00:00Z",
        "2027-01-31 14:60",
        "2027-01-31 14:05:61",
        "2027-01-31 14:05 PM",
        "2027-01-31 14:05+25:00",
        "2027-01-31 14:05+01:",
        "2027-01-31 14:05 +01:00 +02:00",
        "@",
        "@1x",
        "@9223372036854775808",
    };
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_refused(wrong[i], wrong[i]);
}

static void an_ambiguous_date_is_refused_with_the_fix(void **state)
{
    (void)state;
    assert_refused("01/02/2026", "write 2026-02-01 or 2026-01-02");
    assert_refused("1.2.2026 14:05", "write 2026-02-01 or 2026-01-02");
    assert_refused("1769864700", "@SECONDS");
    assert_refused("2026-01-31 07:05 CST", "write its offset");
    use_zone(CHICAGO);
    assert_time("2026-01-31 07:05 CST", SATURDAY_14_05);
}

static void a_repeated_hour_shortens_no_lock(void **state)
{
    (void)state;
    int64_t first = time_at("2026-10-25 02:30 CEST", NOW);
    int64_t second = time_at("2026-10-25 02:30 CET", NOW);
    assert_int_equal(second - first, HOUR_SECONDS);
    assert_int_equal(time_at("2026-10-25 02:30", SATURDAY), second);
    assert_int_equal(time_at("2026-10-25 02:30", first), first);
}

/* ---- Durations ---- */

static void a_duration_is_taken_as_people_and_other_tools_write_it(void **state)
{
    (void)state;
    static const char *const forms[] = {
        "36h",       "36H",     "36 hours",         "36hrs",       " 36 h ",
        "+36 hours", "1d12h",   "1d 12h",           "1.5d",        "1 day, 12 hours",
        "2160min",   "129600s", "1 Day and 12 Hrs", "35h60m",      "2159m60s",
        "36:00:00",  "P1DT12H", "PT2160M",          "35h59m59.1s", ".5d1d",
    };
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        assert_int_equal(duration_of(forms[i]), 36 * HOUR_SECONDS);
    assert_int_equal(duration_of("2 weeks"), 14 * DAY_SECONDS);
    assert_int_equal(duration_of("0.1h"), 360);
    assert_int_equal(duration_of("0"), 0);
    static const char *const months[] = {"18mo", "18months", "1y6m", "1.5 years", "P1Y6M", "18m0d"};
    for (size_t i = 0; i < COUNT_OF(months); i++)
        assert_int_equal(duration_of(months[i]), (366 + 6 * 31) * DAY_SECONDS);
}

static void months_and_years_are_never_shorter_than_the_calendars(void **state)
{
    (void)state;
    for (int months = 1; months <= 120; months++) {
        char text[16];
        (void)snprintf(text, sizeof text, months % 12 ? "%dmo" : "%dy",
                       months % 12 ? months : months / 12);
        for (int start = 0; start < 48; start++) {
            struct tm from = {.tm_year = 126, .tm_mon = start, .tm_mday = 1}, to = from;
            to.tm_mon += months;
            int64_t calendar = timegm(&to) - timegm(&from);
            assert_in_range(duration_of(text), calendar, calendar + calendar / 9);
        }
    }
}

static void an_ambiguous_duration_is_refused_with_the_fix(void **state)
{
    (void)state;
    assert_refused("6m", "write 6min or 6mo");
    assert_refused("6 M", "write 6min or 6mo");
    assert_refused("1d6m", "write 6min or 6mo");
    assert_refused("30", "write 30s for seconds, or 30d for days");
    assert_refused("12:30", "hours or minutes");
    static const char *const wrong[] = {"d",   "-1d", "1d2",  "1,5h", "500ms",   "1d,",
                                        "1.d", "P",   "P1DT", "PT1D", "1:60:00", "999999999999y"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_refused(wrong[i], wrong[i]);
}

/* ---- What Sherd prints ---- */

static void every_printed_time_is_read_back(void **state)
{
    (void)state;
    static const char *const zones[] = {"UTC0", BERLIN, CHICAGO, SANTIAGO, "<+0545>-5:45"};
    uint64_t seed = 1;
    for (unsigned round = 0; round < 20000; round++) {
        use_zone(zones[round % COUNT_OF(zones)]);
        int64_t time = round % 7 ? (int64_t)random_below(&seed, UINT64_C(1) << 32)
                                 : (int64_t)random_next(&seed) / ((int64_t)1 << round % 40);
        uint32_t nanoseconds = round % 2 ? (uint32_t)random_below(&seed, SECOND_NS) : 0;
        assert_time(time_format_rfc3339(time, nanoseconds).text, time);
        struct short_text local = time_format_local(time);
        assert_int_equal(time_at(local.text, time), time);
        assert_string_equal(time_format_local(time_at(local.text, NOW)).text, local.text);
    }
}

static void every_printed_duration_is_read_back(void **state)
{
    (void)state;
    static const uint64_t steps[] = {1, MINUTE_SECONDS, HOUR_SECONDS, DAY_SECONDS};
    uint64_t seed = 2;
    for (unsigned round = 0; round < 5000; round++) {
        uint64_t seconds = random_below(&seed, UINT64_C(1) << round % 31) * steps[round % 4];
        assert_int_equal(duration_of(period_format(seconds).text), seconds);
        assert_int_equal(duration_of(duration_format(seconds).text), seconds);
        struct short_text rough = span_format(seconds);
        assert_string_equal(span_format((uint64_t)duration_of(rough.text)).text, rough.text);
    }
}

int main(void)
{
#define IN_BERLIN(test) cmocka_unit_test_setup(test, start_in_berlin)
    const struct CMUnitTest tests[] = {
        IN_BERLIN(a_time_is_taken_as_people_and_other_tools_write_it),
        IN_BERLIN(a_date_alone_is_its_first_second),
        IN_BERLIN(a_time_may_be_relative_to_now),
        IN_BERLIN(an_impossible_date_is_refused),
        IN_BERLIN(an_ambiguous_date_is_refused_with_the_fix),
        IN_BERLIN(a_repeated_hour_shortens_no_lock),
        IN_BERLIN(a_duration_is_taken_as_people_and_other_tools_write_it),
        IN_BERLIN(months_and_years_are_never_shorter_than_the_calendars),
        IN_BERLIN(an_ambiguous_duration_is_refused_with_the_fix),
        IN_BERLIN(every_printed_time_is_read_back),
        IN_BERLIN(every_printed_duration_is_read_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
