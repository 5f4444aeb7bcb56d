/* The chunker cuts a stream into chunks at points that depend on its content, so that an insertion
 * changes only the chunks around it. It does no I/O and keeps no state between calls, so threads
 * may share one.
 *
 * The cuts follow from the bytes and the seed alone, on every machine and for good: other cuts
 * would share no block with what stores hold already. docs/internals/snapshot-format.md gives the
 * rule. */
#pragma once

#include "base/util.h"

enum {
    CHUNKER_SEED_BYTES = 32,
    CHUNK_MIN_BYTES = 16 << 10,
    CHUNK_AVERAGE_BYTES = 64 << 10,
    CHUNK_MAX_BYTES = 256 << 10,
    CHUNKER_CONFIRM_WORDS = 8
};

struct chunker {
    /* Set by chunker_init if the processor has AVX2. Clearing it changes only the speed. */
    bool avx2;
    uint16_t filter_mask, filter_factor;
    uint64_t confirm_masks[CHUNKER_CONFIRM_WORDS];
    uint64_t hash_key;
};

void chunker_init(struct chunker *chunker, const uint8_t seed[CHUNKER_SEED_BYTES]);

/* The size of the chunk that starts at `data`, or 0 if it does not end within `size` bytes, which
 * are then fewer than CHUNK_MAX_BYTES. At the end of a stream, those bytes are its last chunk. */
size_t chunker_cut(const struct chunker *chunker, const uint8_t *data, size_t size);

/* Hashes both arguments under the seed. It serves to place boundaries in lists of names or sizes,
 * and to identify things. It is not a cryptographic hash. */
uint64_t chunker_hash(const struct chunker *chunker, uint64_t number, struct slice bytes);
