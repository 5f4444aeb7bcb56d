/* Implements time_parse of base/text/units.h. A date is tried against every format in a table, so
 * that a text which two formats read differently can be refused as ambiguous. */
#include "base/text/units.h"

#include "base/text/text.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#define DIGITS "0123456789"

enum {
    MAX_TEXT_BYTES = 128,
    MIN_YEAR = 1000
};

struct format {
    const char *pattern; /* for strptime */
    size_t digits;       /* if not 0, the text starts with exactly so many */
};

/* Without %Y, the year follows the time of day, as `date` prints it. */
static const struct format date_formats[] = {
    {"%Y-%m-%d", 4},  {"%Y/%m/%d", 4}, {"%Y.%m.%d", 4}, {"%Y%m%d", 8},   {"%Y%m%d%H%M%S", 14},
    {"%Y-%b-%d", 4},  {"%Y %b %d", 4}, {"%d %b %Y", 0}, {"%d-%b-%Y", 0}, {"%d/%b/%Y", 0},
    {"%d. %b %Y", 0}, {"%b %d %Y", 0}, {"%d %b", 0},    {"%b %d", 0},    {"%d/%m/%Y", 0},
    {"%m/%d/%Y", 0},  {"%d-%m-%Y", 0}, {"%m-%d-%Y", 0}, {"%d.%m.%Y", 0}, {"%m.%d.%Y", 0},
};

/* The first that fits is taken. */
static const struct format clock_formats[] = {
    {"%I:%M:%S %p", 0}, {"%I:%M %p", 0}, {"%I %p", 0}, {"%H:%M:%S", 0}, {"%H:%M", 0}, {"%H%M%S", 6},
};

/* After a space, four digits may be a year. */
static const struct format compact_minutes = {"%H%M", 4};

/* Other names, such as CST, IST and BST, stand for several zones. */
static const struct {
    const char *name;
    int hours_east;
} zones[] = {
    {"UTC", 0},  {"GMT", 0},   {"UT", 0},    {"Z", 0},     {"WET", 0},   {"WEST", 1},
    {"CET", 1},  {"CEST", 2},  {"EET", 2},   {"EEST", 3},  {"HKT", 8},   {"JST", 9},
    {"KST", 9},  {"AEST", 10}, {"AEDT", 11}, {"NZST", 12}, {"NZDT", 13}, {"EST", -5},
    {"EDT", -4}, {"CDT", -5},  {"MST", -7},  {"MDT", -6},  {"PST", -8},  {"PDT", -7},
};

/* What one format makes of a text. */
struct parsed_time {
    struct tm time;
    int weekday; /* -1 if none is named */
    bool has_clock;
    bool has_offset;
    long seconds_east;
    char zone[8];
};

/* ---- Reading the text ---- */

/* Each take_ function moves `*text` past what it reads, and changes nothing if that is not there.
 */
static bool take_format(const char **text, struct format format, struct tm *time)
{
    if (format.digits && strspn(*text, DIGITS) != format.digits)
        return false;
    struct tm taken = *time;
    const char *end = strptime(*text, format.pattern, &taken);
    if (!end || (isdigit((unsigned char)end[-1]) && isdigit((unsigned char)*end)))
        return false;
    *text = end;
    *time = taken;
    return true;
}

static void skip_fraction(const char **text)
{
    if ((**text == '.' || **text == ',') && isdigit((unsigned char)(*text)[1]))
        *text += 1 + strspn(*text + 1, DIGITS);
}

static bool take_clock(const char **text, struct tm *time)
{
    if (!**text || !strchr(" Tt_", **text))
        return false;
    const char *rest = *text + 1;
    for (size_t i = 0; i < COUNT_OF(clock_formats); i++) {
        if (take_format(&rest, clock_formats[i], time)) {
            if (strchr(clock_formats[i].pattern, 'S'))
                skip_fraction(&rest);
            *text = rest;
            return true;
        }
    }
    if (**text == ' ' || !take_format(&rest, compact_minutes, time))
        return false;
    *text = rest;
    return true;
}

static bool take_offset(const char **text, long *seconds_east)
{
    const char *rest = *text;
    struct tm time = {0};
    if (!take_format(&rest, (struct format){"%z", 0}, &time) || isalpha((unsigned char)*rest) ||
        rest[-1] == ':' || labs(time.tm_gmtoff) >= DAY_SECONDS)
        return false;
    *text = rest;
    *seconds_east = time.tm_gmtoff;
    return true;
}

static bool take_zone_name(const char **text, struct parsed_time *parsed)
{
    int length = 0;
    if (sscanf(*text, " %7[A-Za-z]%n", parsed->zone, &length) != 1)
        return false;
    *text += length;
    return true;
}

/* A name, an offset, GMT+0100, or an offset and then its name, as restic prints them. */
static bool take_zone(const char **text, struct parsed_time *parsed)
{
    bool is_named = take_zone_name(text, parsed);
    bool may_have_offset =
        !is_named || strcasecmp(parsed->zone, "UTC") == 0 || strcasecmp(parsed->zone, "GMT") == 0;
    if (!parsed->has_clock || !may_have_offset || !take_offset(text, &parsed->seconds_east))
        return is_named;
    parsed->has_offset = true;
    /* A zone without a name goes by its offset. */
    const char *rest = *text;
    long again;
    if (take_zone_name(&rest, parsed) ||
        (take_offset(&rest, &again) && again == parsed->seconds_east))
        *text = rest;
    return true;
}

/* An AM or PM that is left over, as in 14:05 PM, must not be taken for a time zone. */
static bool is_half_of_day(const char *word)
{
    return strcasecmp(word, "AM") == 0 || strcasecmp(word, "PM") == 0;
}

static bool read_as(const char *text, struct format format, struct parsed_time *parsed)
{
    *parsed = (struct parsed_time){.weekday = -1};
    struct tm day = {0};
    if (take_format(&text, (struct format){"%a ", 0}, &day))
        parsed->weekday = day.tm_wday;
    if (!take_format(&text, format, &parsed->time))
        return false;
    parsed->has_clock = strchr(format.pattern, 'H') || take_clock(&text, &parsed->time);
    bool has_zone = take_zone(&text, parsed);
    if (!strchr(format.pattern, 'Y') &&
        !take_format(&text, (struct format){" %Y", 0}, &parsed->time))
        return false;
    if (!has_zone)
        (void)take_zone(&text, parsed);
    return !*text && !is_half_of_day(parsed->zone) && parsed->time.tm_year >= MIN_YEAR - 1900 &&
           parsed->time.tm_sec <= 60;
}

/* The length of what prose puts at `at` and no format has: a comma, "at", or the end of "31st". */
static size_t filler_length(const char *text, size_t at)
{
    static const char *const ordinals[] = {"st", "nd", "rd", "th"};
    bool follows_digit = at > 0 && isdigit((unsigned char)text[at - 1]);
    for (size_t i = 0; follows_digit && i < COUNT_OF(ordinals); i++)
        if (strncasecmp(text + at, ordinals[i], 2) == 0)
            return 2;
    if (strncasecmp(text + at, " at ", 4) == 0)
        return 3;
    if (isspace((unsigned char)text[at]))
        return 1;
    bool is_fraction = memchr(text, ':', at) && isdigit((unsigned char)text[at + 1]);
    return text[at] == ',' && !is_fraction;
}

/* Leaves one space between words, and none at the ends. False if the text is too long. */
static bool simplify(const char *text, char out[MAX_TEXT_BYTES])
{
    if (strlen(text) >= MAX_TEXT_BYTES)
        return false;
    size_t used = 0;
    bool needs_space = false;
    for (size_t at = 0; text[at];) {
        size_t filler = filler_length(text, at);
        if (!filler && needs_space && used > 0)
            out[used++] = ' ';
        if (!filler)
            out[used++] = text[at++];
        at += filler;
        needs_space = filler > 0;
    }
    out[used] = '\0';
    return true;
}

/* ---- From a parsed time to an instant ---- */

/* The instants at which local clocks showed `wall`, in the zone named if there is one: none in the
 * hour that they skip, and two, in order, in the hour that they repeat. */
static size_t find_local(time_t wall, const char *zone, int64_t instants[2])
{
    size_t count = 0;
    for (time_t near = wall - DAY_SECONDS; near <= wall + DAY_SECONDS; near += 2 * DAY_SECONDS) {
        struct tm rule, shown;
        if (!localtime_r(&near, &rule))
            continue;
        time_t instant = wall - rule.tm_gmtoff;
        if (localtime_r(&instant, &shown) && shown.tm_gmtoff == rule.tm_gmtoff &&
            (!*zone || strcasecmp(zone, shown.tm_zone) == 0))
            instants[count++] = instant;
    }
    return count;
}

static status apply_zone(const char *text, const struct parsed_time *parsed, int64_t now,
                         int64_t *seconds)
{
    struct tm time = parsed->time;
    time_t wall = timegm(&time);
    if (parsed->has_offset) {
        *seconds = wall - parsed->seconds_east;
        return OK;
    }
    tzset();
    int64_t instants[2];
    size_t count = find_local(wall, parsed->zone, instants);
    if (count > 0) {
        /* The later one never shortens a lock. But what a clock has just shown is in the past. */
        int64_t first = instants[0], last = instants[count - 1];
        *seconds = first <= now && now < last ? first : last;
        return OK;
    }
    for (size_t i = 0; i < COUNT_OF(zones); i++) {
        if (strcasecmp(parsed->zone, zones[i].name) == 0) {
            *seconds = wall - zones[i].hours_east * HOUR_SECONDS;
            return OK;
        }
    }
    if (*parsed->zone)
        return error_new(ERR_INVALID,
                         "'%s': the time zone %s is unknown or ambiguous; write its offset, such "
                         "as +01:00",
                         text, parsed->zone);
    if (parsed->has_clock)
        return error_new(ERR_INVALID,
                         "'%s' does not exist in local time, since the clocks skip it; add an "
                         "offset, such as +01:00",
                         text);
    /* The clocks skip this day's midnight. */
    time.tm_isdst = 0;
    *seconds = mktime(&time);
    return OK;
}

static status check_day(const char *text, const struct parsed_time *parsed)
{
    const struct tm *time = &parsed->time;
    struct tm day = {.tm_year = time->tm_year, .tm_mon = time->tm_mon, .tm_mday = time->tm_mday};
    /* A day that does not exist is carried into the next month. */
    (void)timegm(&day);
    if (day.tm_mon != time->tm_mon)
        return error_new(ERR_INVALID, "'%s' does not exist: that month has no day %d", text,
                         time->tm_mday);
    if (parsed->weekday >= 0 && parsed->weekday != day.tm_wday)
        return error_new(ERR_INVALID, "'%s' does not exist: that date is another day of the week",
                         text);
    return OK;
}

static struct short_text day_of(const struct parsed_time *parsed)
{
    struct short_text label;
    (void)strftime(label.text, sizeof label.text, "%Y-%m-%d", &parsed->time);
    return label;
}

/* ERR_MISSING, with no message, if no format fits. */
static status parse_date(const char *text, const char *simple, int64_t now, int64_t *seconds)
{
    struct parsed_time found, other;
    bool is_found = false;
    for (size_t i = 0; i < COUNT_OF(date_formats); i++) {
        if (!read_as(simple, date_formats[i], &other))
            continue;
        if (is_found && strcmp(day_of(&found).text, day_of(&other).text) != 0)
            return error_new(ERR_INVALID,
                             "'%s' is ambiguous, since the day or the month may come first; write "
                             "%s or %s",
                             text, day_of(&found).text, day_of(&other).text);
        found = other;
        is_found = true;
    }
    if (!is_found)
        return ERR_MISSING;
    TRY(check_day(text, &found));
    return apply_zone(text, &found, now, seconds);
}

/* ---- Other forms ---- */

static bool parse_epoch(const char *text, int64_t *seconds)
{
    if (text[0] != '@' || !isdigit((unsigned char)text[1 + (text[1] == '-')]))
        return false;
    char *end;
    errno = 0;
    *seconds = strtoll(text + 1, &end, 10);
    const char *rest = end;
    skip_fraction(&rest);
    return errno == 0 && !*rest;
}

static bool parse_day_word(const char *text, int64_t now, int64_t *seconds)
{
    static const struct {
        const char *word;
        int days;
    } words[] = {{"yesterday", -1}, {"now", 0}, {"today", 0}, {"tomorrow", 1}};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (strcasecmp(text, words[i].word) == 0) {
            *seconds = now + words[i].days * DAY_SECONDS;
            return true;
        }
    }
    return false;
}

/* Decides whose message explains a text that is neither a date nor a duration. */
static bool resembles_duration(const char *text)
{
    size_t digits = strspn(text, DIGITS);
    return digits > 0 && digits < strlen("20270131") && !strpbrk(text, "-/") &&
           strchr(text, '.') == strrchr(text, '.') && !strptime(text, "%d %b", &(struct tm){0});
}

static status refuse(const char *text)
{
    return error_new(ERR_INVALID,
                     "'%s' is not a possible time in a form such as 2027-01-31, 2027-01-31 14:05, "
                     "@SECONDS or 30d",
                     text);
}

static status parse_relative(const char *text, int64_t now, int64_t *seconds)
{
    static const char ago[] = " ago";
    struct slice whole = text_trim(text_slice(text));
    size_t length = whole.size - MIN(whole.size, strlen(ago));
    bool is_past = strncasecmp((const char *)whole.data + length, ago, strlen(ago)) == 0;
    char span[MAX_TEXT_BYTES];
    (void)snprintf(span, sizeof span, "%.*s", (int)(is_past ? length : whole.size),
                   (const char *)whole.data);
    int64_t duration;
    if (duration_parse(span, &duration) != OK)
        return resembles_duration(span) ? ERR_INVALID : refuse(text);
    return __builtin_add_overflow(now, is_past ? -duration : duration, seconds) ? refuse(text) : OK;
}

status time_parse(const char *text, int64_t now, int64_t *seconds)
{
    char simple[MAX_TEXT_BYTES];
    if (!simplify(text, simple))
        return refuse(text);
    if (parse_epoch(simple, seconds) || parse_day_word(simple, now, seconds) ||
        parse_relative(text, now, seconds) == OK)
        return OK;
    /* If it has the form of no date, the reason why it is no duration stands. */
    status code = parse_date(text, simple, now, seconds);
    return code == ERR_MISSING ? ERR_INVALID : code;
}
