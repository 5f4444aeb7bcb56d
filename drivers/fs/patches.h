/* Holds in memory the bytes that were written to a file and are not stored yet. Each contiguous
 * range is a patch. */
#pragma once

#include "base/buffer.h"

struct patch {
    uint64_t offset;
    struct buffer bytes;
};

/* In order, and never overlapping. Starts zeroed. */
struct patches {
    struct ARRAY_OF(struct patch) list;
    size_t held_bytes; /* the memory that they take */
};

void patches_free(struct patches *patches);

/* After a failure, a part may have been written. */
status patches_put(struct patches *patches, uint64_t offset, struct slice data);

/* Drops everything from `size` on. */
void patches_cut(struct patches *patches, uint64_t size);

/* The first patch that ends after `offset`, or NULL. */
const struct patch *patches_find(const struct patches *patches, uint64_t offset);

/* Whether the last patch ends at `end`, after megabytes without a gap. */
bool patches_end_in_long_run(const struct patches *patches, uint64_t end);

static inline uint64_t patch_end(const struct patch *patch)
{
    return patch->offset + patch->bytes.size;
}
