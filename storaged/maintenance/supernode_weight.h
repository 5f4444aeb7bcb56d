/* A supernode's weight is the bytes that it holds. This module measures that from the index for the
 * supernodes that a server writes, notes it in the map, and splits those that
 * cluster/map/supernode_load.h finds too heavy. It reads no data. For one thread. */
#pragma once

#include "storaged/maintenance/maintained_chain.h"

/* Starts zeroed. */
struct weigher {
    size_t turn;
    int64_t rested_ns;

    /* The weighing that is under way. */
    struct maintained_chain *current; /* NULL if there is none */
    uint64_t position;
    struct address next;
    int64_t spent_ns;
    struct profile profile;
};

/* Does a moment's work, and says whether there was any. That may split one of the chains. A failure
 * is logged, and tried again later. With `afresh`, nothing waits for its time. */
bool weigher_step(struct weigher *weigher, const struct maintained_chains *chains, bool afresh);
