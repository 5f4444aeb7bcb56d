/* Running totals of a chain's health, so that a report adds only the synchruns that are new.
 *
 * A synchrun's health also depends on the disks, the map, damage and deaths. All that is written
 * down as the totals' basis, and they are used only while the basis is the same to the byte. They
 * live in memory, and take a few kilobytes however long the chain is. Every call is thread-safe. */
#pragma once

#include "storaged/chain/lookup.h"

enum {
    TOTALS_MOST_EXCEPTIONS = 256
};

/* Starts zeroed. */
struct health_totals {
    uint64_t position; /* of the last synchrun that is covered */
    struct chain_health sum;
    /* The synchruns that are left out of the sum, because a repair or a later write may change
     * their health and not the basis. */
    uint64_t exceptions[TOTALS_MOST_EXCEPTIONS];
    size_t exception_count;
};

/* Appends the basis of an assessment by this lookup and this map, which must have the chain. */
status health_totals_basis(const struct lookup *lookup, const struct map *map, struct buffer *out);

/* Sets `out` to the chain's totals, if it has any of this basis. */
void health_totals_recall(struct chain *chain, struct slice basis, struct health_totals *out);
status health_totals_keep(struct chain *chain, struct slice basis,
                          const struct health_totals *totals);
