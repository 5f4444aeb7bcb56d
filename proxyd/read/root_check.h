/* Finds out whether a root has lost any block below it. It asks the writers what they know, and
 * reads only the blocks that have pointers. */
#pragma once

#include "proxyd/proxy.h"

/* OK if the root is whole, ERR_CORRUPT if it or a block below it cannot be decoded now, ERR_MISSING
 * if there is no such root, and ERR_RETRY if the answer is not known by the deadline.
 *
 * Of a snapshot, only its own tree counts. Its other pointers keep its ancestors for merging. */
status proxy_check_root(struct proxy *proxy, struct slice key, int64_t deadline_ns);

/* OK only if the root has lost a block while every disk of the store is present, so that nothing
 * can bring it back. Otherwise ERR_REFUSED, with the reason. */
status proxy_confirm_root_lost(struct proxy *proxy, struct slice key);
