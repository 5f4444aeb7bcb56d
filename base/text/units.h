/* Parses and formats numbers, sizes and times as users write and read them.
 *
 * A parser takes the whole text or fails with ERR_INVALID and a message that gives the right form.
 * It takes whatever the formatters here write, and never guesses at what is ambiguous. */
#pragma once

#include "base/error.h"
#include "base/util.h"

#define MINUTE_SECONDS INT64_C(60)
#define HOUR_SECONDS (60 * MINUTE_SECONDS)
#define DAY_SECONDS (24 * HOUR_SECONDS)

/* Returned by value, so `size_format(bytes).text` can be an argument of printf. */
struct short_text {
    char text[48];
};

status number_parse(const char *text, unsigned min, unsigned max, unsigned *number);

/* 4096, 64M, 1.5 GiB, 2TB, 10MB/s. K and KiB are 1024 bytes, and KB is 1000. */
status size_parse(const char *text, uint64_t *bytes);

/* 90s, 1.5h, 30 days, 6mo, 1d 12h, 3:05:00, P1Y6M. It errs on the long side: a month is 31 days, a
 * year or twelve months 366, and part of a second is a whole one. */
status duration_parse(const char *text, int64_t *seconds);

/* A date in one of the forms that docs/reference/commands.md lists, @SECONDS, or a duration from
 * `now`, which "ago" may follow. With no zone it is local, and with no time of day it is the day's
 * first second.
 */
status time_parse(const char *text, int64_t now, int64_t *seconds);

/* 512 B, 1.5 GiB. */
struct short_text size_format(uint64_t bytes);

/* 0:00:07, 3:05:00. */
struct short_text duration_format(uint64_t seconds);

/* Roughly: 40 seconds, 5 minutes, 3 days. */
struct short_text span_format(uint64_t seconds);

/* As duration_parse takes it: 90s, 15min, 30d. */
struct short_text period_format(uint64_t seconds);

/* 2027-01-31 14:05:00, and RFC 3339 in UTC. Outside the years 1000 to 9999: @SECONDS. */
struct short_text time_format_local(int64_t seconds);
struct short_text time_format_rfc3339(int64_t seconds, uint32_t nanoseconds);

static inline const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
