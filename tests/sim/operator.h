/* What an operator's commands do, without their output. */
#pragma once

#include "client/admin.h"

/* For the running process. `key_file` and `passphrase` may be NULL. */
status operator_open(const char *location, const char *key_file, const char *passphrase,
                     unsigned patience_seconds, sherd_store **out);

/* `progress` starts as for admin_gc_step. */
status operator_collect(sherd_store *store, Pb__GcProgress *progress);
status operator_rebuild(sherd_store *store, enum rebuild_scope scope);
status operator_scrub(sherd_store *store, Pb__ScrubProgress *progress);

/* `progress` starts zeroed. */
status operator_reseal(sherd_store *store, Pb__ResealProgress *progress);

/* Asks for components that are smaller than they are now, just until that has been heard. */
status operator_split(sherd_store *store);
status operator_end_split(sherd_store *store);

struct status_summary {
    enum store_health health;
    uint64_t lost_blocks, pending_bytes;
    size_t supernode_count;
    unsigned disks_away;
    Pb__Margin margin;
};

status operator_status(sherd_store *store, struct status_summary *summary);

/* ERR_CORRUPT unless all counts are right, and every root has all its blocks. */
status operator_audit(sherd_store *store);
