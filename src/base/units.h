/* Numbers, sizes and times as users write and read them.
 *
 * A parser takes the whole text or fails with ERR_INVALID and an example of the right form. */
#pragma once

#include "base/error.h"
#include "base/util.h"

/* Returned by value, so `size_format(bytes).text` can be an argument of printf. */
struct label {
    char text[48];
};

status number_parse(const char *text, unsigned min, unsigned max, unsigned *number);

/* 4096, 64M, 1.5GiB, 2TB. K and KiB are 1024 bytes, and KB is 1000. */
status size_parse(const char *text, uint64_t *bytes);

/* 90s, 36h, 30d, 2w, 1y, or a sum such as 1d12h. Minutes are `min`: `m` could mean months. */
status duration_parse(const char *text, int64_t *seconds);

/* RFC 3339, a date (its first second, in local time), or a duration from `now`. */
status time_parse(const char *text, int64_t now, int64_t *seconds);

/* 512 B, 1.5 GiB. */
struct label size_format(uint64_t bytes);

/* 0:07, 12:30, 3:05:00. */
struct label duration_format(uint64_t seconds);

/* Roughly: 40 seconds, 5 minutes, 3 days. */
struct label span_format(uint64_t seconds);

/* As duration_parse takes it: 90s, 15min, 30d. */
struct label period_format(uint64_t seconds);

/* 2027-01-31 14:05:00, and RFC 3339 in UTC. Outside the years 1000 to 9999: @SECONDS. */
struct label time_format_local(int64_t seconds);
struct label time_format_rfc3339(int64_t seconds, uint32_t nanoseconds);

static inline const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
