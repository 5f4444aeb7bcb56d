/* A rebuild plan finds the records that a chain's homes lack, the most endangered first. It goes
 * over the chain once for each margin that it finds there, so that it need hold no list (invariant
 * 7). It reads no data. For one thread. */
#pragma once

#include "storaged/chain/chain.h"

enum {
    MARGIN_LOST = -1,
    MARGIN_NONE = MAX_WIDTH /* nothing is left to do */
};

/* One synchrun that needs work. */
struct rebuild_item {
    uint64_t position, previous;
    uint32_t lacking; /* components to bring to their homes */
    bool is_orphan;   /* the chain passed it over, and its trail is about to be forgotten */
    uint32_t bytes;   /* of one record, at most */
};

struct rebuild_items ARRAY_OF(struct rebuild_item);

/* Starts zeroed. */
struct rebuild_plan {
    bool has_begun;
    /* What it began with. A change in any begins it again. */
    uint32_t term, due;
    uint32_t hosts; /* how many disks may hold overflow containers */
    bool keeps_old_data;
    bool awaits_host; /* a disk that is away has not been given up on */
    uint64_t damage_version;
    uint32_t surveys; /* the chain's, since one overflow copy's safety depends on the others */

    int margin, margin_next; /* in fragments that may still be lost */
    uint64_t cursor;
    uint64_t pending_bytes;

    int64_t release_ns;   /* when to look for containers that are no longer needed */
    bool left_unrepaired; /* that could not be filled */
    unsigned failures;
    struct error failure;
    int64_t again_ns; /* when to retry either, or to check overflow that has moved */
};

/* The components whose home can take data now, and does not just stand in. */
uint32_t components_due(struct coordinator *coordinator, const Pb__Supernode *supernode);

/* Begins the plan again if it must, so that its margin and its bytes are up to date. */
status rebuild_plan_prepare(struct rebuild_plan *plan, struct chain *chain);

/* Lists the next items, up to about this many bytes for each component. */
status rebuild_plan_list(struct rebuild_plan *plan, struct chain *chain, uint64_t max_bytes,
                         struct rebuild_items *out);
