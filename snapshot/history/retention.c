#include "snapshot/history/retention.h"

#include <stdlib.h>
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
    static const char *const names[KEEP_REASONS] = {"last",    "hourly", "daily",  "weekly",
                                                    "monthly", "yearly", "within", "future",
                                                    "locked",  "latest"};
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

enum flaw {
    FLAW_INEXACT = 1 << 0,
    FLAW_LACKS_PATH = 1 << 1,
    FLAW_EMPTY = 1 << 2,
    FLAW_ELSEWHERE = 1 << 3, /* the site that has its data may be gone */
    FLAW_LOST_DATA = 1 << 4,
    FLAW_FORGOTTEN_ELSEWHERE = 1 << 5, /* so it will soon go here too */
    FLAW_NO_BYTES = 1 << 6,
    FLAW_ALL = (1 << 7) - 1
};

static unsigned flaws_of(const struct snapshot *snapshot)
{
    if (snapshot->state != OK)
        return FLAW_ALL;
    return (snapshot->problems ? FLAW_INEXACT : 0) |
           (snapshot->flags & SNAPSHOT_LACKS_PATH ? FLAW_LACKS_PATH : 0) |
           (snapshot->flags & SNAPSHOT_EMPTY
                ? FLAW_EMPTY | FLAW_NO_BYTES | FLAW_LACKS_PATH | FLAW_INEXACT
                : 0) |
           (snapshot->bytes ? 0 : FLAW_NO_BYTES) | (snapshot->is_elsewhere ? FLAW_ELSEWHERE : 0) |
           (snapshot->has_lost_data ? FLAW_LOST_DATA : 0) |
           (snapshot->is_forgotten_elsewhere ? FLAW_FORGOTTEN_ELSEWHERE : 0);
}

/* What decides which snapshots can replace one.
 *
 * Nobody chose that two sources share a default name. A backup refuses to, but two sites can each
 * begin such a series. So a source that has had the name by default is a group of its own. All that
 * were given the name are group 0. */
struct quality {
    unsigned flaws;
    uint64_t
        lacking_sites; /* any of the others may be the one that is gone; 0 if the data is here */
    uint64_t group;
    bool yields_to_any_group; /* its source is not known */
};

static struct quality quality_of(const struct snapshot *snapshot, bool has_own_group)
{
    return (struct quality){
        .flaws = flaws_of(snapshot),
        .lacking_sites = snapshot->is_elsewhere ? ~snapshot->holders : 0,
        .group = has_own_group ? snapshot->source : 0,
        .yields_to_any_group =
            !has_own_group && (!snapshot->source || snapshot->flags & SNAPSHOT_IMPORTED),
    };
}

static bool may_replace(struct quality newer, struct quality older)
{
    return !(newer.flaws & ~older.flaws) && !(newer.lacking_sites & ~older.lacking_sites) &&
           (older.yields_to_any_group || newer.group == older.group);
}

static bool is_same_quality(struct quality a, struct quality b)
{
    return a.flaws == b.flaws && a.lacking_sites == b.lacking_sites && a.group == b.group &&
           a.yields_to_any_group == b.yields_to_any_group;
}

/* What it takes for `older` not to be the last good one, beyond the quality of `newer`. A source
 * that came only once may be a folder whose name holds the date, or a container with a random
 * name. */
static bool succeeds(const struct snapshot *newer, const struct snapshot *older)
{
    if (newer->flags & ~older->flags & SNAPSHOT_IMPORTED)
        return false;
    if (older->flags & SNAPSHOT_REPEATED && newer->source != older->source)
        return false;
    return older->state != OK || newer->problems <= older->problems || newer->files >= older->files;
}

bool retention_may_replace(const struct snapshot *newer, const struct snapshot *older)
{
    bool has_groups = (newer->flags | older->flags) & SNAPSHOT_DEFAULT_NAME;
    bool is_same = newer->source == older->source;
    return succeeds(newer, older) &&
           may_replace(
               quality_of(newer, is_same ? has_groups : newer->flags & SNAPSHOT_DEFAULT_NAME),
               quality_of(older, is_same ? has_groups : older->flags & SNAPSHOT_DEFAULT_NAME));
}

struct judged {
    struct quality quality;
    bool is_done;
};

/* One of the snapshots among which the rule is applied. */
struct keep_candidate {
    size_t index;
    int64_t seconds, period;
};

struct retention_series {
    const struct retention_rule *rule;
    const struct snapshot *snapshots;
    size_t count;
    uint32_t *reasons;
    struct judged *judged;
    struct quality quality; /* of those that are being decided */
    struct keep_candidate *candidates;
    size_t candidate_count;
};

/* Records a reason to keep a candidate, but only if it has the quality that is being decided. The
 * others are decided in their own turn. */
static void keep(const struct retention_series *series, const struct keep_candidate *candidate,
                 enum keep_reason reason)
{
    if (is_same_quality(series->judged[candidate->index].quality, series->quality))
        series->reasons[candidate->index] |= bit(reason);
}

static int by_period_and_rank(const void *a, const void *b)
{
    const struct keep_candidate *first = a, *second = b;
    return first->period != second->period ? ORDER(second->period, first->period)
                                           : ORDER(second->index, first->index);
}

/* Times need not rise with the rank, since a clock may have been set back. */
static void keep_periods(const struct retention_series *series, enum keep_reason kind)
{
    struct keep_candidate *candidates = series->candidates;
    unsigned left = series->rule->counts[kind];
    if (left == 0)
        return;
    for (size_t i = 0; i < series->candidate_count; i++)
        candidates[i].period = period_of(kind, candidates[i].seconds);
    array_sort(candidates, series->candidate_count, sizeof *candidates, by_period_and_rank);
    for (size_t i = 0; left && i < series->candidate_count; i++) {
        if (i == 0 || candidates[i].period != candidates[i - 1].period) {
            keep(series, &candidates[i], kind);
            left--;
        }
    }
}

/* They are listed newest first. */
static void list_candidates(struct retention_series *series, bool goes_by_arrival)
{
    series->candidate_count = 0;
    for (size_t i = series->count; i--;) {
        const struct snapshot *snapshot = &series->snapshots[i];
        int64_t time_ns =
            goes_by_arrival && snapshot->is_by_write_key ? snapshot->arrived_ns : snapshot->time_ns;
        if (!(series->reasons[i] & bit(KEEP_FUTURE)) &&
            may_replace(series->judged[i].quality, series->quality))
            series->candidates[series->candidate_count++] =
                (struct keep_candidate){i, .seconds = floor_divide(time_ns, SECOND_NS)};
    }
}

static void apply(struct retention_series *series, bool goes_by_arrival)
{
    const struct retention_rule *rule = series->rule;
    list_candidates(series, goes_by_arrival);
    for (size_t i = 0; i < series->candidate_count; i++) {
        const struct keep_candidate *candidate = &series->candidates[i];
        if (i < rule->counts[KEEP_LAST])
            keep(series, candidate, KEEP_LAST);
        if (rule->within_seconds &&
            series->candidates[0].seconds - candidate->seconds <= rule->within_seconds)
            keep(series, candidate, KEEP_WITHIN);
    }
    for (enum keep_reason kind = KEEP_HOURLY; kind <= KEEP_YEARLY; kind++)
        keep_periods(series, kind);
}

static int by_value(const void *a, const void *b)
{
    return ORDER(*(const uint64_t *)a, *(const uint64_t *)b);
}

static status find_qualities(const struct retention_series *series)
{
    uint64_t *owners = calloc(series->count + 1, sizeof *owners);
    if (!owners)
        return error_memory();
    size_t count = 0;
    for (size_t i = 0; i < series->count; i++)
        if (series->snapshots[i].flags & SNAPSHOT_DEFAULT_NAME)
            owners[count++] = series->snapshots[i].source;
    array_sort(owners, count, sizeof *owners, by_value);
    for (size_t i = 0; i < series->count; i++) {
        const struct snapshot *snapshot = &series->snapshots[i];
        series->judged[i].quality = quality_of(
            snapshot, bsearch(&snapshot->source, owners, count, sizeof *owners, by_value) != NULL);
    }
    free(owners);
    return OK;
}

/* Whatever the counts say, a snapshot goes only if a successor stays. */
static void keep_last_good(const struct retention_series *series)
{
    struct keep_candidate *staying = series->candidates;
    size_t staying_count = 0;
    for (size_t i = series->count; i--;) {
        bool needs_successor = series->reasons[i] == 0;
        for (size_t k = staying_count; needs_successor && k--;)
            needs_successor =
                !may_replace(series->judged[staying[k].index].quality, series->judged[i].quality) ||
                !succeeds(&series->snapshots[staying[k].index], &series->snapshots[i]);
        if (needs_successor)
            series->reasons[i] = bit(KEEP_LATEST);
        if (series->reasons[i] && !(series->reasons[i] & bit(KEEP_FUTURE)))
            staying[staying_count++].index = i;
    }
}

/* A write key can claim any date. So the rule is applied once by the dates as they are claimed, and
 * once more with that key's snapshots dated by their arrival. What either keeps stays. */
static void decide(struct retention_series *series)
{
    for (size_t i = 0; i < series->count; i++) {
        if (series->judged[i].is_done)
            continue;
        series->quality = series->judged[i].quality;
        for (size_t other = i; other < series->count; other++)
            series->judged[other].is_done |=
                is_same_quality(series->judged[other].quality, series->quality);
        apply(series, false);
        apply(series, true);
    }
    keep_last_good(series);
}

status retention_apply(const struct retention_rule *rule, const struct snapshot *snapshots,
                       size_t count, int64_t now_seconds, uint32_t *reasons)
{
    for (size_t i = 0; i < count; i++) {
        bool is_future = retention_keeps_any(rule) &&
                         floor_divide(snapshots[i].time_ns, SECOND_NS) > now_seconds + SKEW_SECONDS;
        reasons[i] = (is_future ? bit(KEEP_FUTURE) : 0) |
                     (snapshots[i].retained_until > now_seconds ? bit(KEEP_LOCKED) : 0);
    }
    if (!retention_keeps_any(rule))
        return OK;
    tzset();
    struct retention_series series = {rule,
                                      snapshots,
                                      count,
                                      reasons,
                                      .judged = calloc(count + 1, sizeof *series.judged),
                                      .candidates = calloc(count + 1, sizeof *series.candidates)};
    status code = series.judged && series.candidates ? find_qualities(&series) : error_memory();
    if (code == OK)
        decide(&series);
    free(series.judged);
    free(series.candidates);
    return code;
}
