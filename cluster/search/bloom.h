/* A Bloom filter of the records that lodge on one disk. docs/internals/protocol.md has its bytes.
 * No I/O. */
#pragma once

#include "cluster/calls/transport.h"

/* Records of one component whose positions rise by one. */
struct position_range {
    struct record_id first;
    uint64_t last;
};

struct position_ranges ARRAY_OF(struct position_range);

/* Appends nothing for no stretches. Neighbouring positions share a key where the filter would
 * otherwise outgrow about a megabyte. */
status bloom_put(struct buffer *out, const struct position_ranges *stretches);

/* Whether the record may be there, or one that it has come of by splits. A malformed filter has
 * nothing. */
bool bloom_has(struct slice filter, struct record_id record);
