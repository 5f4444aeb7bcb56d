/* The state that background work keeps for each chain, from one step to the next. */
#pragma once

#include "cluster/map/supernode_load.h"
#include "storaged/repair/move_check.h"
#include "storaged/repair/rebuild_plan.h"
#include "storaged/repair/recode.h"

/* What weighing the supernode has found last. */
struct last_weighing {
    bool is_done;
    uint64_t position; /* that the chain had come to */
    struct supernode_weight weight;
    int64_t again_ns; /* not before then; 0 if it is wanted at once */
};

struct maintained_chain {
    struct maintained_chain *next;
    struct chain *chain;
    struct rebuild_plan plan;
    struct move_check move_check;
    struct recoding recoding;
    struct last_weighing weighing;
    bool is_returning; /* the last step has brought an overflow container home */
    int64_t return_ns; /* when to try that again */
};

struct maintained_chains ARRAY_OF(struct maintained_chain *);
