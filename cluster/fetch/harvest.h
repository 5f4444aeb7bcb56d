/* Gathering the live blocks of some synchruns, still sealed, for the transport's `replace`. For one
 * thread. */
#pragma once

#include "cluster/fetch/image.h"

/* Starts zeroed. */
struct harvest {
    struct ARRAY_OF(struct sealed_block) blocks;
    size_t bytes; /* of them all, sealed */
    unsigned width;
    struct ec_plan plan;
    struct ARRAY_OF(uint8_t *) memory; /* one allocation for each block */
};

/* Decodes a row, and appends its block with copies of its pointers and key. Sets `sealed` to its
 * bytes, which the caller may change, or to NULL if too few fragments are sound. */
status harvest_add(struct harvest *harvest, const struct image *image, const struct row *row,
                   uint8_t **sealed);

/* Takes the last block out again. */
void harvest_drop_last(struct harvest *harvest);

/* Has the blocks replaced, each root alone, and empties the harvest. */
status harvest_deliver(struct harvest *harvest, struct transport *transport, struct prefix prefix,
                       uint64_t generation);

void harvest_free(struct harvest *harvest);
