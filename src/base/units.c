#include "base/units.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#define DIGITS "0123456789"

enum {
    MINUTE = 60,
    HOUR = 60 * MINUTE,
    DAY = 24 * HOUR
};

static const char size_prefixes[] = "KMGTPE";

/* Takes at least one digit, and fails if the number does not fit. */
static bool take_number(const char **text, uint64_t *number)
{
    const char *start = *text;
    for (*number = 0; isdigit((unsigned char)**text); ++*text) {
        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, **text - '0', number))
            return false;
    }
    return *text > start;
}

status number_parse(const char *text, unsigned min, unsigned max, unsigned *number)
{
    const char *rest = text;
    uint64_t value;
    if (!take_number(&rest, &value) || *rest || value < min || value > max)
        return error_new(ERR_INVALID, "'%s' is not a whole number from %u to %u", text, min, max);
    *number = (unsigned)value;
    return OK;
}

/* 0 if there is no such unit. */
static uint64_t size_unit(const char *name)
{
    if (!*name || strcasecmp(name, "B") == 0)
        return 1;
    const char *prefix = strchr(size_prefixes, toupper((unsigned char)*name));
    bool decimal = strcasecmp(name + 1, "B") == 0;
    if (!prefix || !(decimal || !name[1] || strcasecmp(name + 1, "iB") == 0))
        return 0;
    uint64_t unit = 1;
    for (const char *step = size_prefixes; step <= prefix; step++)
        unit *= decimal ? 1000 : 1024;
    return unit;
}

static bool take_size(const char *text, uint64_t *bytes)
{
    uint64_t whole;
    if (!take_number(&text, &whole))
        return false;
    bool has_point = *text == '.';
    const char *fraction = text + has_point;
    size_t places = strspn(fraction, DIGITS);
    const char *unit_name = fraction + places;
    uint64_t unit = size_unit(unit_name + (unit_name[0] == ' ' && unit_name[1]));
    if (unit == 0 || (has_point && (places == 0 || unit == 1)))
        return false;
    uint64_t part = 0;
    while (places-- > 0)
        part = (part + (uint64_t)(fraction[places] - '0') * unit) / 10;
    return !__builtin_mul_overflow(whole, unit, bytes) &&
           !__builtin_add_overflow(*bytes, part, bytes);
}

status size_parse(const char *text, uint64_t *bytes)
{
    if (!take_size(text, bytes))
        return error_new(ERR_INVALID, "'%s' is not a size such as 64M or 1.5GiB", text);
    return OK;
}

/* 0 if there is no such unit. */
static int64_t take_duration_unit(const char **text)
{
    static const struct {
        const char *name;
        int64_t seconds;
    } units[] = {{"s", 1},   {"min", MINUTE}, {"h", HOUR},
                 {"d", DAY}, {"w", 7 * DAY},  {"y", 365 * DAY}};
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        size_t length = strlen(units[i].name);
        if (strncmp(*text, units[i].name, length) == 0) {
            *text += length;
            return units[i].seconds;
        }
    }
    return 0;
}

status duration_parse(const char *text, int64_t *seconds)
{
    const char *rest = text;
    *seconds = 0;
    do {
        uint64_t count;
        int64_t unit = take_number(&rest, &count) ? take_duration_unit(&rest) : 0;
        int64_t part;
        if (unit == 0 || __builtin_mul_overflow(count, unit, &part) ||
            __builtin_add_overflow(*seconds, part, seconds))
            return error_new(ERR_INVALID, "'%s' is not a duration such as 90min, 36h or 30d", text);
    } while (*rest);
    return OK;
}

/* Takes exactly `width` digits, then one of the characters of `ends` unless that is empty. */
static bool take_field(const char **text, ptrdiff_t width, int max, const char *ends, int *field)
{
    const char *start = *text;
    uint64_t number;
    if (!take_number(text, &number) || *text - start != width || number > (uint64_t)max)
        return false;
    *field = (int)number;
    return !*ends || (**text && strchr(ends, *(*text)++));
}

static bool take_date(const char **text, struct tm *date)
{
    if (!take_field(text, 4, 9999, "-", &date->tm_year) ||
        !take_field(text, 2, 12, "-", &date->tm_mon) ||
        !take_field(text, 2, 31, "", &date->tm_mday))
        return false;
    date->tm_year -= 1900;
    date->tm_mon -= 1;
    /* A day that does not exist is carried into another month. */
    struct tm carried = *date;
    (void)timegm(&carried);
    return carried.tm_mon == date->tm_mon;
}

static bool parse_zone(const char *text, int *seconds_east)
{
    *seconds_east = 0;
    if (strcasecmp(text, "Z") == 0)
        return true;
    char sign = *text++;
    int hours, minutes;
    if ((sign != '+' && sign != '-') || !take_field(&text, 2, 23, ":", &hours) ||
        !take_field(&text, 2, 59, "", &minutes))
        return false;
    *seconds_east = (sign == '-' ? -1 : 1) * (hours * HOUR + minutes * MINUTE);
    return !*text;
}

static bool parse_calendar_time(const char *text, int64_t *seconds)
{
    struct tm time = {0};
    if (!take_date(&text, &time))
        return false;
    if (!*text) {
        time.tm_isdst = -1;
        *seconds = mktime(&time);
        return true;
    }
    if (!strchr("Tt ", *text++) || !take_field(&text, 2, 23, ":", &time.tm_hour) ||
        !take_field(&text, 2, 59, ":", &time.tm_min) || !take_field(&text, 2, 60, "", &time.tm_sec))
        return false;
    if (text[0] == '.' && isdigit((unsigned char)text[1]))
        text += 1 + strspn(text + 1, DIGITS);
    int seconds_east;
    if (!parse_zone(text, &seconds_east))
        return false;
    *seconds = timegm(&time) - seconds_east;
    return true;
}

status time_parse(const char *text, int64_t now, int64_t *seconds)
{
    int64_t duration;
    if (parse_calendar_time(text, seconds) ||
        (duration_parse(text, &duration) == OK && !__builtin_add_overflow(now, duration, seconds)))
        return OK;
    return error_new(ERR_INVALID, "'%s' is not a time such as 30d, 2027-01-31 or %s", text,
                     "2027-01-31T14:05:00Z");
}

struct label size_format(uint64_t bytes)
{
    struct label label;
    if (bytes < KIB) {
        (void)snprintf(label.text, sizeof label.text, "%" PRIu64 " B", bytes);
        return label;
    }
    const char *prefix = size_prefixes;
    double value = (double)bytes / KIB;
    /* Anything above this would be rounded to 1024.0. */
    for (; value >= 1023.95; prefix++)
        value /= KIB;
    (void)snprintf(label.text, sizeof label.text, "%.1f %ciB", value, *prefix);
    return label;
}

struct label duration_format(uint64_t seconds)
{
    struct label label;
    unsigned minute = (unsigned)(seconds % HOUR / MINUTE), second = (unsigned)(seconds % MINUTE);
    if (seconds < HOUR)
        (void)snprintf(label.text, sizeof label.text, "%u:%02u", minute, second);
    else
        (void)snprintf(label.text, sizeof label.text, "%" PRIu64 ":%02u:%02u", seconds / HOUR,
                       minute, second);
    return label;
}

struct label span_format(uint64_t seconds)
{
    static const struct {
        const char *name;
        uint64_t seconds;
    } steps[] = {{"day", 24 * HOUR}, {"hour", HOUR}, {"minute", MINUTE}, {"second", 1}};
    size_t i = 0;
    while (i + 1 < COUNT_OF(steps) && seconds < 2 * steps[i].seconds)
        i++;
    struct label label;
    uint64_t count = seconds / steps[i].seconds;
    (void)snprintf(label.text, sizeof label.text, "%" PRIu64 " %s%s", count, steps[i].name,
                   plural(count));
    return label;
}

struct label period_format(uint64_t seconds)
{
    struct label label;
    uint64_t unit = seconds % DAY == 0      ? DAY
                    : seconds % HOUR == 0   ? HOUR
                    : seconds % MINUTE == 0 ? MINUTE
                                            : 1;
    (void)snprintf(label.text, sizeof label.text, "%" PRIu64 "%s", seconds / unit,
                   unit == DAY      ? "d"
                   : unit == HOUR   ? "h"
                   : unit == MINUTE ? "min"
                                    : "s");
    return label;
}

static struct label format_seconds(int64_t seconds)
{
    struct label label;
    (void)snprintf(label.text, sizeof label.text, "@%" PRId64, seconds);
    return label;
}

static bool has_four_digit_year(const struct tm *time)
{
    return time->tm_year >= 1000 - 1900 && time->tm_year <= 9999 - 1900;
}

struct label time_format_local(int64_t seconds)
{
    struct label label;
    struct tm time;
    if (!localtime_r(&(time_t){seconds}, &time) || !has_four_digit_year(&time))
        return format_seconds(seconds);
    (void)strftime(label.text, sizeof label.text, "%Y-%m-%d %H:%M:%S", &time);
    return label;
}

struct label time_format_rfc3339(int64_t seconds, uint32_t nanoseconds)
{
    struct label label;
    struct tm time;
    if (!gmtime_r(&(time_t){seconds}, &time) || !has_four_digit_year(&time))
        return format_seconds(seconds);
    size_t used = strftime(label.text, sizeof label.text, "%Y-%m-%dT%H:%M:%S", &time);
    (void)snprintf(label.text + used, sizeof label.text - used,
                   nanoseconds ? ".%09" PRIu32 "Z" : "Z", nanoseconds);
    return label;
}
