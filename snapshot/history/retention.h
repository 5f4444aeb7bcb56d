/* Decides which snapshots of one series a keep rule keeps. It deletes nothing and does no I/O.
 *
 * A snapshot is forgotten only in favour of others that are at least as good. So the rule is
 * applied to each snapshot among those that could replace it: those of its source that have no flaw
 * which it lacks. The last good snapshot therefore outlives any number of partial, empty or lost
 * ones. */
#pragma once

#include "snapshot/history/catalog.h"

/* Why a snapshot stays. The first six are also the counts of a rule. */
enum keep_reason {
    KEEP_LAST,
    KEEP_HOURLY,
    KEEP_DAILY,
    KEEP_WEEKLY,
    KEEP_MONTHLY,
    KEEP_YEARLY,
    KEEP_WITHIN,
    KEEP_FUTURE, /* it is dated after now, so it is not judged, and displaces no other */
    KEEP_LOCKED,
    KEEP_LATEST, /* nothing else keeps it, and no later one that stays can take its place */
    KEEP_REASONS
};

struct retention_rule {
    /* The newest snapshot of each of so many periods that have one, in local time. */
    unsigned counts[KEEP_WITHIN];
    /* All from this long before the newest, so that a series whose backups have stopped is not
     * emptied. */
    int64_t within_seconds;
};

bool retention_keeps_any(const struct retention_rule *rule);
const char *keep_reason_name(enum keep_reason reason);

/* Sets `reasons[i]` to a bit for each reason that snapshot i stays. They are oldest first. */
status retention_apply(const struct retention_rule *rule, const struct snapshot *snapshots,
                       size_t count, int64_t now_seconds, uint32_t *reasons);

/* Whether `older` may go because `newer`, of the same series, stays. */
bool retention_may_replace(const struct snapshot *newer, const struct snapshot *older);
