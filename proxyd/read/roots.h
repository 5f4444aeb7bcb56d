/* Finds roots by their search keys. A root lies in the chain that its key is routed to, so one key
 * is looked up in one chain, and a listing merges the answers of all chains. */
#pragma once

#include "proxyd/proxy.h"

/* ERR_MISSING if no root has this key. */
status proxy_find_root(struct proxy *proxy, const struct map *map, struct slice key,
                       struct address *out);

/* Replaces `out` with a page of roots in key order, and `next` with the key that the next page
 * starts at, or with nothing after the last. The query's start may lie in `next`. */
status proxy_find_roots(struct proxy *proxy, const struct root_query *query, struct root_list *out,
                        struct buffer *next);
