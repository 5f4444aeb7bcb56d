/* Asks the writers whether blocks exist, without reading them. A delta counts as present only as
 * far as its base is, since a duplicate counts only if it can be decoded now (invariant 5). */
#pragma once

#include "proxyd/proxy.h"

/* Whether a write at this class has nothing to add. A lost whole copy may be a base, so a delta
 * does not make up for it. */
static inline bool presence_suffices(const struct presence *presence, unsigned redundancy)
{
    return presence->redundancy >= redundancy && presence->whole_state != PRESENCE_LOST;
}

/* Asks each block's writer about it. The second also weighs the bases of deltas. */
status proxy_probe_copies(struct proxy *proxy, Pb__ChainQuery query,
                          const struct address *addresses, size_t count, struct presence *out);
status proxy_probe(struct proxy *proxy, Pb__ChainQuery query, const struct address *addresses,
                   size_t count, struct presence *out);

/* What proxy_read would give as each result, without reading. The query is not for a write. */
status proxy_check(struct proxy *proxy, Pb__ChainQuery query, const struct address *addresses,
                   size_t count, status *results);
