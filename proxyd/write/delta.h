/* Turns new blocks into deltas against the bases that their client has suggested, where that saves
 * enough, and turns deltas back into whole blocks. */
#pragma once

#include "proxyd/read/read.h"
#include "proxyd/write/write_queue.h"

/* What becomes of one block of a put. */
struct encoded_block {
    bool is_stored;       /* it has turned out to be a duplicate */
    struct packed packed; /* lasts until the next call */
    struct slice base;    /* if that is a delta */
};

struct deltas;

/* Finds and reads the bases of a put, as a job of this generation sees them. Borrows `blocks`. */
status deltas_begin(struct proxy *proxy, atomic_uint *misses, uint64_t generation,
                    const struct packed_block *blocks, size_t count, struct deltas **out);

/* Takes NULL. */
void deltas_end(struct deltas *deltas);

/* Decides how one block is stored. Call it for each block in order. */
status deltas_encode(struct deltas *deltas, size_t index, struct encoded_block *out);

/* Gives a sealed delta as a whole block. ERR_MISSING if its base cannot be read. */
status delta_make_whole(struct proxy *proxy, const struct sealed_block *delta,
                        struct queued_block **out);

/* Sets `data`, which lasts until the codec is used again, from an unsealed delta and its base. */
status delta_apply(struct codec *codec, const struct found_block *base, struct slice delta,
                   struct slice *data);
