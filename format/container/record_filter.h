/* Takes rows out of a record, for a split or to reclaim space. No I/O is done here.
 *
 * Each block is erasure-coded alone, and its fragments stay as they are, with their checksums. So
 * one component can filter its records without the others, and damage is neither repaired nor
 * hidden. */
#pragma once

#include "format/container/record.h"

/* A record whose header and table are checked. */
struct record {
    struct record_header header;
    struct slice table;
    const uint8_t *column; /* NULL if only the metadata is at hand */
};

/* `bytes` may end after the table. ERR_CORRUPT unless the metadata is sound. */
status record_take(struct slice bytes, struct record *out);

/* Takes a whole record, and says whether it is this one and passes all its checksums. */
bool record_is_sound(struct slice bytes, struct record_id id, struct record *out);

/* A row stays if it passes all that are given. */
struct row_filter {
    struct prefix prefix;
    const struct ranges *dead;  /* may be NULL */
    const struct record *other; /* of the same synchrun, and it has the row too; may be NULL */
};

/* Appends a packed record under the filter's prefix, or just its header and table. `out` must not
 * hold the source. */
status record_filter(const struct record *record, const struct row_filter *filter,
                     struct buffer *out);
