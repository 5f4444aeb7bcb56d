/* Weighing the supernodes that a server writes, from its index, and acting on what
 * cluster/map/supernode_load.h makes of that. It reads no data. For one thread. */
#pragma once

#include "cluster/map/supernode_load.h"
#include "format/block/address.h"

struct chain;
struct chains;

/* What was last found of one chain. Starts zeroed. */
struct weight_pass {
    bool is_done;
    uint64_t position; /* that the chain had come to */
    struct supernode_weight weight;
    int64_t again_ns; /* not before then; 0 if it is wanted at once */
};

/* Starts zeroed. */
struct weight_state {
    size_t turn;
    int64_t rested_ns;

    /* The weighing that is under way. */
    struct chain *chain; /* NULL if there is none */
    uint64_t position;
    struct address next;
    int64_t spent_ns;
    struct profile profile;
};

/* Does a moment's work, and says whether there was any. That may split one of the chains. A failure
 * is logged, and tried again later. With `afresh`, nothing waits for its time. */
bool scales_step(struct weight_state *scales, const struct chains *chains, bool afresh);
