/* Plans which snapshots a keep rule forgets. It gathers what the rule needs to know of each
 * snapshot and applies the rule, but deletes nothing. */
#pragma once

#include "snapshot/history/retention.h"

/* Starts zeroed. Free it after a failure too. */
struct forget_plan {
    struct snapshot_list list; /* by name, and then oldest first */
    uint32_t *reasons;         /* for each, a bit for each keep_reason; 0 if it goes */
};

/* Fills in the reasons for the snapshots that the plan lists. */
status forget_plan_make(struct forget_plan *plan, sherd_store *store,
                        const struct retention_rule *rule, int64_t now_seconds);
void forget_plan_free(struct forget_plan *plan);
