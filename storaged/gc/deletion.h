/* A writer's part in deletion: each call answers the consultation of its name. */
#pragma once

#include "storaged/chain/chain.h"

enum {
    PAGE_BYTES = 2 << 20 /* an answer may stop after this */
};

/* One consultation, with the map that it is answered by. */
struct sitting {
    struct chain *chain;
    const struct surroundings *around;
    const struct consultation *question;
    const struct map *map;
    const Pb__Supernode *supernode;
    struct lookup lookup;
    struct buffer *out;
};

/* ---- consult.c ---- */

status chain_consult(struct chain *chain, const struct consultation *question, struct buffer *out);

/* Adds the position that the chain has come to, after what the sitting has recorded. */
status sitting_tell_end(struct sitting *sitting);

/* ---- marks.c ---- */

status consult_mark(struct sitting *sitting);
status consult_locks(struct sitting *sitting);
status consult_log(struct sitting *sitting);

/* ---- loss.c ---- */

status consult_accept_loss(struct sitting *sitting);

/* ---- tally.c ---- */

status consult_boundary(struct sitting *sitting);
status consult_scan(struct sitting *sitting);

/* ---- stock.c ---- */

status consult_checkpoints(struct sitting *sitting);
status consult_root(struct sitting *sitting);
status consult_inquire(struct sitting *sitting);

/* ---- conclude.c ---- */

status consult_conclude(struct sitting *sitting);
status consult_sweep(struct sitting *sitting);
