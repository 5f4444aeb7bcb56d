/* Tail recovery is how a new term decides what becomes of the last synchrun of its chain.
 *
 * The problem: a crash can leave that synchrun on some components and not on others. It may have
 * been acknowledged, and then disks were lost, or it may never have been. To drop one that was
 * acknowledged loses data. To build on one that cannot be decoded loses the data of later backups.
 *
 * The rule: once the old writer is fenced, the synchrun is read from every component. If every
 * block decodes, it is kept, and brought to full width. If more components say that they never had
 * it than its strongest class lets fail, it was never acknowledged, and is cut. Otherwise it stays
 * in doubt: it can be read, but is no source of duplicates. If some component never finished it, it
 * is also unfinished, and its root stays hidden. The decision goes in the first record of the new
 * term. One that was made while a component was silent stays open, and later terms look at it
 * again.
 *
 * This keeps invariant 2 (an acknowledged write is never cut), invariant 3 (a new term records
 * where the chain ended before it writes) and invariant 5 (a duplicate counts only if it can be
 * decoded).
 *
 * A synchrun that the chain has skipped, though too few components were heard to cut it, is called
 * an orphan. */
#pragma once

#include "storaged/chain/view.h"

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
