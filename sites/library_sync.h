/* Keeps the roots that programs have written through libsherd the same at two sites.
 *
 * Such a root has no placeholder, so it is listed only where its data is. A sync finds what to copy
 * by comparing the two listings. Deletions and locks travel in the sites' logs, under the same
 * rules as those of snapshots. */
#pragma once

#include "sites/copy.h"
#include "sites/site_log.h"
#include "snapshot/format/observer.h"

/* Applies what other sites have logged about library roots, and adds what this store has to log.
 * The new facts borrow from `logs`, and from `marks`, which is the store's log. */
status library_reconcile(const struct site_log *logs, struct slice marks, int64_t delay_seconds,
                         int64_t now_seconds, struct facts *facts);

struct library_sync {
    struct copy_options copy; /* without a job */
    const Pb__Site *site;     /* whose patterns apply to each key, up to its first zero byte */
    const struct site_log *logs;
    const struct observer *observer; /* hears of each root that is left out */
    bool reports_conflicts;          /* keys that have other contents at the two sites */
    uint64_t copied, failed;
};

/* Copies the roots that `copy.to` lacks, unless some site has deleted them. */
status library_sync_run(struct library_sync *sync);
