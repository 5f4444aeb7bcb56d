#include "snapshot/retention.h"

#include <time.h>

enum {
    /* A client's clock may be this far ahead of ours. */
    SKEW_SECONDS = 60
};

bool retention_keeps_any(const struct retention_rule *rule)
{
    for (size_t i = 0; i < COUNT_OF(rule->counts); i++)
        if (rule->counts[i])
            return true;
    return rule->within_seconds > 0;
}

const char *keep_reason_name(enum keep_reason reason)
{
    static const char *const names[KEEP_REASONS] = {
        "last", "hourly", "daily", "weekly", "monthly", "yearly", "within", "future", "locked"};
    return names[reason];
}

static int64_t floor_divide(int64_t value, int64_t unit)
{
    return value / unit - (value % unit < 0);
}

/* A number that rises from each period to the next. Weeks start on Monday. */
static int64_t period_of(enum keep_reason kind, int64_t seconds)
{
    struct tm local = {0};
    time_t moment = seconds;
    (void)localtime_r(&moment, &local);
    int64_t day = floor_divide(seconds + local.tm_gmtoff, INT64_C(24) * 3600);
    switch (kind) {
    case KEEP_HOURLY:
        return floor_divide(seconds + local.tm_gmtoff % 3600, 3600);
    case KEEP_DAILY:
        return day;
    case KEEP_WEEKLY:
        return floor_divide(day + 3, 7);
    case KEEP_MONTHLY:
        return INT64_C(12) * local.tm_year + local.tm_mon;
    default:
        return local.tm_year;
    }
}

struct series {
    const struct snapshot *snapshots;
    size_t count;
    uint32_t *reasons;
    bool only_whole;
};

static bool is_judged(const struct series *series, size_t i)
{
    const struct snapshot *snapshot = &series->snapshots[i];
    return !(series->reasons[i] & bit(KEEP_FUTURE)) &&
           (!series->only_whole || (snapshot->state == OK && !snapshot->problems));
}

static int64_t seconds_of(const struct series *series, size_t i)
{
    return floor_divide(series->snapshots[i].time_ns, SECOND_NS);
}

/* Times need not rise with the order, since a clock may have been set back. */
static void keep_periods(const struct series *series, enum keep_reason kind, unsigned count)
{
    for (int64_t below = INT64_MAX; count; count--) {
        size_t best = series->count;
        int64_t best_period = INT64_MIN;
        for (size_t i = 0; i < series->count; i++) {
            int64_t period =
                is_judged(series, i) ? period_of(kind, seconds_of(series, i)) : INT64_MAX;
            if (period < below && period >= best_period) {
                best = i;
                best_period = period;
            }
        }
        if (best == series->count)
            return;
        series->reasons[best] |= bit(kind);
        below = best_period;
    }
}

static void apply(const struct retention_rule *rule, const struct series *series)
{
    int64_t newest = INT64_MIN;
    unsigned left = rule->counts[KEEP_LAST];
    for (size_t i = series->count; i--;) {
        if (!is_judged(series, i))
            continue;
        newest = MAX(newest, seconds_of(series, i));
        series->reasons[i] |= left ? bit(KEEP_LAST) : 0;
        left -= left > 0;
    }
    for (enum keep_reason kind = KEEP_HOURLY; kind <= KEEP_YEARLY; kind++)
        keep_periods(series, kind, rule->counts[kind]);
    for (size_t i = 0; rule->within_seconds && i < series->count; i++)
        if (is_judged(series, i) && newest - seconds_of(series, i) <= rule->within_seconds)
            series->reasons[i] |= bit(KEEP_WITHIN);
}

void retention_apply(const struct retention_rule *rule, const struct snapshot *snapshots,
                     size_t count, int64_t now_seconds, uint32_t *reasons)
{
    struct series series = {snapshots, count, reasons, true};
    tzset();
    for (size_t i = 0; i < count; i++) {
        bool is_future =
            retention_keeps_any(rule) && seconds_of(&series, i) > now_seconds + SKEW_SECONDS;
        reasons[i] = (is_future ? bit(KEEP_FUTURE) : 0) |
                     (snapshots[i].retained_until > now_seconds ? bit(KEEP_LOCKED) : 0);
    }
    apply(rule, &series);
    /* Or a series in which every backup skips some file would keep nothing. */
    series.only_whole = false;
    apply(rule, &series);
}
