/* A Bloom filter of the records in one disk's overflow containers, by which a read finds them.
 * docs/internals/protocol.md has its bytes. No I/O is done here. */
#pragma once

#include "cluster/calls/transport.h"

/* Records of one component whose positions rise by one. */
struct position_range {
    struct record_id first;
    uint64_t last;
};

struct position_ranges ARRAY_OF(struct position_range);

/* Appends nothing if there are no ranges. Neighbouring positions share a key where the filter would
 * otherwise outgrow about a megabyte. */
status bloom_put(struct buffer *out, const struct position_ranges *stretches);

/* Whether the disk may have this record, or the record of a supernode that has since split into
 * this one. A malformed filter has nothing. */
bool bloom_has(struct slice filter, struct record_id record);
