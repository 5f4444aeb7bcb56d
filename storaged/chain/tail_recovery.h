/* Tail recovery is how a new term decides what becomes of the last synchrun of its chain.
 *
 * The problem: a crash can leave that synchrun on some components and not on others. It may have
 * been acknowledged, and then disks were lost, or it may never have been. To drop one that was
 * acknowledged loses data. To build on one that cannot be decoded loses the data of later backups.
 *
 * The rule: once the old writer's term is fenced, the synchrun is read from every component.
 * - If every block decodes, the synchrun is kept, and its missing records are rebuilt. If a disk is
 *   too full for that, it stays in doubt until a later term succeeds.
 * - If more components deny ever having it than its most redundant block can lose, it was never
 *   acknowledged, and is cut off the chain.
 * - Otherwise it stays in doubt. It can be read, but new writes do not deduplicate against it. If
 *   some component lacks it or has a torn record, it is also unfinished, and any root in it stays
 *   hidden.
 *
 * The decision goes in the first record of the new term. A decision made while a component did not
 * answer is provisional, and later terms look at the synchrun again. enum tail_state in
 * format/container/record.h lists all the outcomes, also of those later looks.
 *
 * This keeps invariant 2 (an acknowledged write is never cut), invariant 3 (one writer: a new term
 * records where the chain ended before it writes) and invariant 5 (a duplicate counts only if it
 * can be decoded). */
#pragma once

#include "storaged/chain/chain_view.h"

/* What the components said about one synchrun. A silent one is in none of the counts. */
struct tail_replies {
    bool decodes;       /* every block does */
    unsigned strongest; /* the highest class in it */
    unsigned never;     /* hold the synchrun before it, and never had this one */
    unsigned torn;
};

enum tail_state tail_state_of(const struct tail_replies *replies);

/* The new state of a synchrun that is looked at again, after later ones have linked to it or past
 * it. */
enum tail_state tail_state_revised(enum tail_state earlier, enum tail_state found);

/* The contents of a term's record. */
struct term_start {
    uint64_t previous;
    unsigned witnesses;
    struct tail_decisions decisions; /* the caller frees them */
};

/* Decides on the newest synchrun of a fenced view and on those still open, and brings each that
 * decodes to full width. ERR_RETRY if too few disks answered to know where the chain ends.
 * `refused` is the position of a synchrun that the caller wrote and never acknowledged, or 0. There
 * is no room to complete that one, so it is given up. */
status recover_tail(const struct server_context *server, const Pb__Supernode *supernode,
                    const struct view *view, uint64_t refused, struct term_start *out);
