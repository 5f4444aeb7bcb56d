/* What a new term decides about the synchruns that earlier writers left unfinished. */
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

/* For a second look, when later synchruns have linked to it or past it. */
enum tail_state tail_state_revised(enum tail_state earlier, enum tail_state found);

/* The contents of a term's record. */
struct term_start {
    uint64_t previous;
    unsigned witnesses;
    struct tail_decisions decisions; /* the caller frees them */
};

/* Rules on the newest synchrun of a fenced view and on those still in doubt, and brings each that
 * decodes to full width. ERR_RETRY if too few disks answered to know where the chain ends.
 * `refused` is the position of a synchrun that the caller wrote and never acknowledged, or 0. There
 * is no room to widen that one, so it is given up. */
status recover_tail(const struct server_context *server, const Pb__Supernode *supernode,
                    const struct view *view, uint64_t refused, struct term_start *out);
