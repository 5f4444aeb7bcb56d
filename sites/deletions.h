/* Reports what a sync did in one store about the deletions of other sites: which it followed, and
 * which it put off. */
#pragma once

#include "sites/site_log.h"

enum deletion_state {
    DELETION_DONE,
    DELETION_DELAYED,
    DELETION_LOCKED,
    DELETION_AWAITS_SUCCESSOR, /* whose data has yet to arrive */
    DELETION_IGNORED
};

struct deletion {
    char label[SNAPSHOT_LABEL_BYTES];
    bool is_remote; /* it is at the other site, and not in the store that ran the sync */
    enum deletion_state state;
    int64_t due_seconds; /* when the delay or the lock ends; otherwise 0 */
};

struct deletions ARRAY_OF(struct deletion);

/* `before` is what the store listed before the sync, and `logs` are as the sync has left them. */
status deletions_find(sherd_store *store, const struct snapshot_list *before,
                      const struct site_log *logs, struct deletions *out);
