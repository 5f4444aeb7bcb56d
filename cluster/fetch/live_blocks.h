/* Gathers the live blocks of some synchruns, still sealed, so that they can be written anew through
 * the transport's `replace`. Recoding and resealing both do that. For one thread. */
#pragma once

#include "cluster/fetch/synchrun_image.h"

/* Starts zeroed. */
struct live_blocks {
    struct ARRAY_OF(struct sealed_block) blocks;
    size_t bytes; /* of them all, sealed */
    unsigned width;
    struct ec_plan plan;
    struct ARRAY_OF(uint8_t *) memory; /* one allocation for each block */
};

/* Decodes a row, and appends its block with copies of its pointers and key. Sets `sealed` to its
 * bytes, which the caller may change, or to NULL if too few fragments are sound. */
status live_blocks_add(struct live_blocks *live_blocks, const struct image *image,
                       const struct row *row, uint8_t **sealed);

/* Takes the last block out again. */
void live_blocks_drop_last(struct live_blocks *live_blocks);

/* Has the blocks replaced, each root in a call of its own, and empties the list. */
status live_blocks_deliver(struct live_blocks *live_blocks, struct transport *transport,
                           struct prefix prefix, uint64_t generation);

void live_blocks_free(struct live_blocks *live_blocks);
