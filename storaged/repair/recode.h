/* Recoding writes the data of a class that the store has outgrown anew, in the default class.
 * Sealed blocks are only cut into other fragments, so it needs no key. For one thread. */
#pragma once

#include "storaged/chain/chain.h"

/* How far a pass over one chain has come. Starts zeroed. */
struct recoding {
    uint32_t classes; /* that were outgrown when it began */
    uint64_t cursor;
    uint64_t pending_bytes, pending_until; /* as last added up, and up to which position */
    bool has_skipped;                      /* something that could not be read */
    struct error failure;
    int64_t again_ns; /* when to try either again */
};

bool recode_is_due(const struct map *map, const struct view *view, const struct summary *summary);

/* Brings `pending_bytes` up to date. It is 0 if there is nothing to do now. */
status recode_prepare(struct recoding *recoding, struct chain *chain);

/* Recodes the next synchruns, up to about `max_bytes`, and adds what it read to `done_bytes`. */
status recode_step(struct recoding *recoding, struct chain *chain, uint64_t max_bytes,
                   uint64_t *done_bytes);
