/* This module decides which roots a chain shows, given its crashes, deletions and absent disks. */
#pragma once

#include "storaged/chain/lookup.h"

/* What stands under a search key. `address` is set if it is hidden or visible. */
enum root_state {
    ROOT_NONE,
    ROOT_HIDDEN,
    ROOT_VISIBLE,
    ROOT_DELETED
};
status lookup_root(struct lookup *lookup, struct slice key, enum root_state *state,
                   struct address *address);

/* ERR_RETRY unless a root that is not found is sure not to exist. */
status lookup_check_exact(const struct lookup *lookup);

status chain_find_roots(struct transport *transport, struct prefix prefix,
                        const struct root_query *query, struct root_list *out);

/* Whether the marks in this record are in force. */
status lookup_marks_apply(struct lookup *lookup, uint64_t position, bool *apply);

struct root_marks {
    bool is_deleted;
    int64_t until_seconds; /* of its lock */
};

status lookup_root_marks(struct lookup *lookup, struct slice key, struct root_marks *out);
