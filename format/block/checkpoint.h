/* Checkpoint roots. One points to all that a job has written and no block yet points to. It needs
 * no deletion root: it ends when it expires, or when a later one of its job exists. */
#pragma once

#include "base/buffer.h"

/* Search keys that begin so are the store's own. The next byte says what for. */
#define RESERVED_KEY_PREFIX ((struct slice){(const uint8_t *)"\0sherd", 7})
#define CHECKPOINT_KEY_PREFIX ((struct slice){(const uint8_t *)"\0sherd\0c", 8})

enum {
    LINEAGE_BYTES = 16,
    CHECKPOINT_KEY_BYTES = 8 + LINEAGE_BYTES + 8 + 8,
    CHECKPOINT_LIFE_SECONDS = 48 * 3600
};

/* Keys sort by job, and then by sequence. */
struct checkpoint {
    uint8_t key[CHECKPOINT_KEY_BYTES];
};

/* `lineage` is a job's secret. One that expires at 0 just ends those before it. */
struct checkpoint checkpoint_of(const uint8_t lineage[LINEAGE_BYTES], uint64_t sequence,
                                uint64_t expiry_seconds);

/* `next` follows it in key order, or is NULL. */
bool checkpoint_has_ended(const struct checkpoint *checkpoint, const struct checkpoint *next,
                          uint64_t now_seconds);
