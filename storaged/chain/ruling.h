/* What a new term decides about the synchruns that earlier writers left unfinished. */
#pragma once

#include "storaged/chain/view.h"

/* What the components said about one synchrun. A silent one is in none of the counts. */
struct testimony {
    bool decodes;       /* every block does */
    unsigned strongest; /* the highest class in it */
    unsigned never;     /* hold the synchrun before it, and never had this one */
    unsigned torn;
};

enum verdict verdict_of(const struct testimony *testimony);

/* For a second look, when later synchruns have linked to it or past it. */
enum verdict verdict_revised(enum verdict earlier, enum verdict found);

/* The contents of a term's record. */
struct opening_statement {
    uint64_t previous;
    unsigned witnesses;
    struct rulings rulings; /* the caller frees them */
};

/* Rules on the newest synchrun of a fenced view and on those still in doubt, and brings each that
 * decodes to full width. ERR_RETRY if too few disks answered to know where the chain ends.
 * `refused` is the position of a synchrun that the caller wrote and never acknowledged, or 0. There
 * is no room to widen that one, so it is given up. */
status rule_on_chain(const struct surroundings *around, const Pb__Supernode *supernode,
                     const struct view *view, uint64_t refused, struct opening_statement *out);
