#include "base/text/units.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#define DIGITS "0123456789"
#define SPACES " \t\r\n"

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

/* A number that may have a decimal point. */
struct decimal {
    uint64_t whole;
    const char *fraction; /* its digits */
    size_t places;
};

static bool take_decimal(const char **text, struct decimal *number)
{
    *number = (struct decimal){0};
    if (**text != '.' && !take_number(text, &number->whole))
        return false;
    if (**text != '.')
        return true;
    number->fraction = ++*text;
    number->places = strspn(*text, DIGITS);
    *text += number->places;
    return number->places > 0;
}

/* Adds so many units to `sum`, and fails if that does not fit. */
static bool add_units(uint64_t *sum, const struct decimal *count, uint64_t unit, bool rounds_up)
{
    uint64_t whole, part = 0;
    for (size_t place = count->places; place-- > 0;)
        part = (part + (uint64_t)(count->fraction[place] - '0') * unit + (rounds_up ? 9 : 0)) / 10;
    return !__builtin_mul_overflow(count->whole, unit, &whole) &&
           !__builtin_add_overflow(*sum, whole, sum) && !__builtin_add_overflow(*sum, part, sum);
}

static const char *skip_spaces(const char *text)
{
    return text + strspn(text, SPACES);
}

/* Takes the letters at the start if they are, in any case, one of `words`, which have spaces
 * between them. */
static bool take_word(const char **text, const char *words)
{
    size_t length = 0;
    while (isalpha((unsigned char)(*text)[length]))
        length++;
    for (const char *word = words; *word; word = skip_spaces(strchrnul(word, ' '))) {
        if (strcspn(word, " ") == length && strncasecmp(word, *text, length) == 0) {
            *text += length;
            return true;
        }
    }
    return false;
}

/* ---- Sizes ---- */

/* 1 if no prefix is there. */
static uint64_t take_size_unit(const char **text)
{
    static const struct {
        const char *binary, *decimal;
    } names[] = {
        {"K Ki KiB", "KB kilobyte kilobytes"}, {"M Mi MiB", "MB megabyte megabytes"},
        {"G Gi GiB", "GB gigabyte gigabytes"}, {"T Ti TiB", "TB terabyte terabytes"},
        {"P Pi PiB", "PB petabyte petabytes"}, {"E Ei EiB", "EB exabyte exabytes"},
    };
    uint64_t binary = 1, decimal = 1;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        binary *= 1024;
        decimal *= 1000;
        if (take_word(text, names[i].binary))
            return binary;
        if (take_word(text, names[i].decimal))
            return decimal;
    }
    (void)take_word(text, "B byte bytes");
    return 1;
}

static bool parse_size(const char *text, uint64_t *bytes)
{
    struct decimal count;
    text = skip_spaces(text);
    if (!take_decimal(&text, &count))
        return false;
    text = skip_spaces(text);
    uint64_t unit = take_size_unit(&text);
    if (strncmp(text, "/s", 2) == 0)
        text += 2;
    *bytes = 0;
    return !*skip_spaces(text) && (unit > 1 || count.places == 0) &&
           add_units(bytes, &count, unit, false);
}

status size_parse(const char *text, uint64_t *bytes)
{
    if (parse_size(text, bytes))
        return OK;
    if (strchr(text, ','))
        return error_new(ERR_INVALID,
                         "'%s' is ambiguous, since a comma may mark decimals or thousands; write a "
                         "size such as 1.5GiB or 1500M",
                         text);
    return error_new(ERR_INVALID, "'%s' is not a size such as 64M or 1.5GiB", text);
}

/* ---- Durations ---- */

/* The longest of each, so that neither a lock nor a keep rule ever falls short. */
#define MONTH_SECONDS (31 * DAY_SECONDS)
#define YEAR_SECONDS (366 * DAY_SECONDS)

enum time_unit {
    UNIT_NONE,
    UNIT_SECOND,
    UNIT_MINUTE,
    UNIT_HOUR,
    UNIT_DAY,
    UNIT_WEEK,
    UNIT_MONTH,
    UNIT_YEAR,
    UNIT_BARE_M /* minutes or months */
};

static const struct {
    const char *names;
    uint64_t seconds;
} time_units[] = {
    [UNIT_SECOND] = {"s sec secs second seconds", 1},
    [UNIT_MINUTE] = {"min mins minute minutes", MINUTE_SECONDS},
    [UNIT_HOUR] = {"h hr hrs hour hours", HOUR_SECONDS},
    [UNIT_DAY] = {"d day days", DAY_SECONDS},
    [UNIT_WEEK] = {"w wk wks week weeks", 7 * DAY_SECONDS},
    [UNIT_MONTH] = {"mo mos mon mons month months", MONTH_SECONDS},
    [UNIT_YEAR] = {"y yr yrs year years", 12 * MONTH_SECONDS},
    [UNIT_BARE_M] = {"m", 0},
};

struct term {
    struct decimal count;
    enum time_unit unit;
};

/* Takes a number, its unit, and what separates them from the next term. */
static struct term take_term(const char **text)
{
    struct term term = {0};
    if (!take_decimal(text, &term.count))
        return term;
    *text = skip_spaces(*text);
    for (enum time_unit unit = UNIT_SECOND; !term.unit && unit < COUNT_OF(time_units); unit++)
        if (take_word(text, time_units[unit].names))
            term.unit = unit;
    const char *next = skip_spaces(*text + (**text == ','));
    (void)take_word(&next, "and");
    next = skip_spaces(next);
    *text = *next ? next : skip_spaces(*text);
    return term;
}

/* Units descend, so its neighbours may tell: 1h30m has minutes, and 1y6m has months. */
static enum time_unit resolve_bare_m(enum time_unit before, enum time_unit after)
{
    if (before == UNIT_YEAR || after == UNIT_WEEK || after == UNIT_DAY || after == UNIT_HOUR)
        return UNIT_MONTH;
    if (after == UNIT_SECOND || (before == UNIT_HOUR && after == UNIT_NONE))
        return UNIT_MINUTE;
    return UNIT_BARE_M;
}

struct duration {
    uint64_t fixed_seconds;
    uint64_t calendar_seconds; /* months and years, at MONTH_SECONDS a month */
};

static bool add_term(struct duration *sum, struct term term)
{
    return term.unit != UNIT_NONE &&
           add_units(term.unit >= UNIT_MONTH ? &sum->calendar_seconds : &sum->fixed_seconds,
                     &term.count, time_units[term.unit].seconds, true);
}

static status refuse_duration(const char *text)
{
    return error_new(ERR_INVALID, "'%s' is not a duration such as 90min, 36h, 30d or 6mo", text);
}

static status parse_terms(const char *text, const char *rest, struct duration *sum)
{
    enum time_unit before = UNIT_NONE;
    do {
        struct term term = take_term(&rest);
        if (term.unit == UNIT_BARE_M)
            term.unit = resolve_bare_m(before, take_term(&(const char *){rest}).unit);
        if (term.unit == UNIT_BARE_M)
            return error_new(ERR_INVALID,
                             "'%s' is ambiguous, since m may be minutes or months; write %" PRIu64
                             "min or %" PRIu64 "mo",
                             text, term.count.whole, term.count.whole);
        if (!add_term(sum, term))
            return refuse_duration(text);
        before = term.unit;
    } while (*rest);
    return OK;
}

/* What follows the P of ISO 8601, as in P1Y6M or PT1H30M. */
static bool parse_iso_period(const char *rest, struct duration *sum)
{
    static const enum time_unit units[] = {UNIT_YEAR, UNIT_MONTH,  UNIT_WEEK,  UNIT_DAY,
                                           UNIT_HOUR, UNIT_MINUTE, UNIT_SECOND};
    static const char letters[] = "YMWDHMS";
    const char *allowed = letters, *clock = strchr(letters, 'H');
    do {
        if (*rest == 'T' && allowed < clock) {
            allowed = clock;
            rest++;
        }
        struct term term;
        const char *letter =
            take_decimal(&rest, &term.count) && *rest ? strchr(allowed, *rest++) : NULL;
        if (!letter)
            return false;
        term.unit = units[letter - letters];
        if (!add_term(sum, term))
            return false;
    } while (*skip_spaces(rest));
    return true;
}

/* H:MM:SS, as duration_format writes it. */
static bool parse_clock(const char *rest, struct duration *sum)
{
    for (enum time_unit unit = UNIT_HOUR; unit >= UNIT_SECOND; unit--) {
        struct term term = {.unit = unit};
        if (unit < UNIT_HOUR && (*rest++ != ':' || strspn(rest, DIGITS) != 2 || *rest > '5'))
            return false;
        if (!take_number(&rest, &term.count.whole) || !add_term(sum, term))
            return false;
    }
    return !*skip_spaces(rest);
}

static status parse_duration(const char *text, struct duration *sum)
{
    const char *start = skip_spaces(text);
    start += *start == '+';
    int digits = (int)strspn(start, DIGITS);
    if (*start == 'P')
        return parse_iso_period(start + 1, sum) ? OK : refuse_duration(text);
    if (digits > 0 && start[digits] == ':') {
        if (!strchr(start + digits + 1, ':'))
            return error_new(ERR_INVALID,
                             "'%s' is ambiguous, since it may start with hours or minutes; write "
                             "H:MM:SS, or units as in 1h30min",
                             text);
        return parse_clock(start, sum) ? OK : refuse_duration(text);
    }
    if (digits == 0 || *skip_spaces(start + digits))
        return parse_terms(text, start, sum);
    /* Read as seconds, a number of days would keep next to nothing. */
    if ((int)strspn(start, "0") < digits)
        return error_new(ERR_INVALID,
                         "'%s' has no unit; write %.*ss for seconds, or %.*sd for days", text,
                         digits, start, digits, start);
    return OK;
}

status duration_parse(const char *text, int64_t *seconds)
{
    struct duration sum = {0};
    TRY(parse_duration(text, &sum));
    uint64_t year = time_units[UNIT_YEAR].seconds;
    uint64_t calendar = sum.calendar_seconds / year * YEAR_SECONDS + sum.calendar_seconds % year;
    return __builtin_add_overflow(sum.fixed_seconds, calendar, seconds) ? refuse_duration(text)
                                                                        : OK;
}

/* ---- Printing ---- */

PRINTF_LIKE(1) static struct short_text print(const char *format, ...)
{
    struct short_text label;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(label.text, sizeof label.text, format, arguments);
    va_end(arguments);
    return label;
}

struct short_text size_format(uint64_t bytes)
{
    if (bytes < KIB)
        return print("%" PRIu64 " B", bytes);
    const char *prefix = size_prefixes;
    double value = (double)bytes / KIB;
    /* Anything above this would be rounded to 1024.0. */
    for (; value >= 1023.95; prefix++)
        value /= KIB;
    return print("%.1f %ciB", value, *prefix);
}

struct short_text duration_format(uint64_t seconds)
{
    return print("%" PRIu64 ":%02u:%02u", seconds / HOUR_SECONDS,
                 (unsigned)(seconds % HOUR_SECONDS / MINUTE_SECONDS),
                 (unsigned)(seconds % MINUTE_SECONDS));
}

struct short_text span_format(uint64_t seconds)
{
    static const struct {
        const char *name;
        uint64_t seconds;
    } steps[] = {
        {"day", DAY_SECONDS}, {"hour", HOUR_SECONDS}, {"minute", MINUTE_SECONDS}, {"second", 1}};
    size_t i = 0;
    while (i + 1 < COUNT_OF(steps) && seconds < 2 * steps[i].seconds)
        i++;
    uint64_t count = seconds / steps[i].seconds;
    return print("%" PRIu64 " %s%s", count, steps[i].name, plural(count));
}

struct short_text period_format(uint64_t seconds)
{
    if (seconds % DAY_SECONDS == 0)
        return print("%" PRIu64 "d", seconds / DAY_SECONDS);
    if (seconds % HOUR_SECONDS == 0)
        return print("%" PRIu64 "h", seconds / HOUR_SECONDS);
    if (seconds % MINUTE_SECONDS == 0)
        return print("%" PRIu64 "min", seconds / MINUTE_SECONDS);
    return print("%" PRIu64 "s", seconds);
}

static bool has_four_digit_year(const struct tm *time)
{
    return time->tm_year >= 1000 - 1900 && time->tm_year <= 9999 - 1900;
}

struct short_text time_format_local(int64_t seconds)
{
    struct short_text label;
    struct tm time;
    if (!localtime_r(&(time_t){seconds}, &time) || !has_four_digit_year(&time))
        return print("@%" PRId64, seconds);
    (void)strftime(label.text, sizeof label.text, "%Y-%m-%d %H:%M:%S", &time);
    return label;
}

struct short_text time_format_rfc3339(int64_t seconds, uint32_t nanoseconds)
{
    struct short_text label;
    struct tm time;
    if (!gmtime_r(&(time_t){seconds}, &time) || !has_four_digit_year(&time))
        return print("@%" PRId64, seconds);
    size_t used = strftime(label.text, sizeof label.text, "%Y-%m-%dT%H:%M:%S", &time);
    (void)snprintf(label.text + used, sizeof label.text - used,
                   nanoseconds ? ".%09" PRIu32 "Z" : "Z", nanoseconds);
    return label;
}
