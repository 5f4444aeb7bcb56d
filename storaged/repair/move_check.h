/* A move check reads back what a move or a rebuild has written, before the trail to the old copy is
 * trimmed (invariant 6). A component can be large, so this goes a step at a time. For one
 * thread. */
#pragma once

#include "storaged/chain/chain.h"

/* How far the check of one chain has come. Starts zeroed. */
struct move_check {
    uint32_t stays[MAX_WIDTH]; /* the first term at each component's home; 0 if it is not checked */
    uint64_t cursor;
    unsigned tries; /* at the synchrun after the cursor */
    struct error failure;
    int64_t again_ns; /* when to try again after that */
};

/* Checks some more of these components. Sets `is_done` once all are sound, and `busy` if another
 * call will get further. Damage is noted, so that it is repaired before that call. */
status move_check_step(struct move_check *move_check, struct chain *chain, uint32_t components,
                       bool *is_done, bool *busy);
