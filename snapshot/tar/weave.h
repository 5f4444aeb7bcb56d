/* A woven span is a leaf with tar headers to be put back between its bytes. Those asides, and their
 * places, are the span's pattern. The patterns of neighbouring spans share a side leaf. */
#pragma once

#include "snapshot/format/format.h"

enum {
    WEAVE_MAX_ASIDE_BYTES = 1 << 20 /* of one span */
};

/* What an index block says of a span's pattern. */
struct weave {
    uint32_t aside_bytes; /* 0 if the span is not woven */
    uint32_t offset;      /* of the pattern in the side leaf */
    sherd_address side;
};

/* Adds to a pattern: after `gap_bytes` more of the leaf come these whole tar blocks. */
void weave_put(struct buffer *pattern, size_t gap_bytes, struct slice aside);

/* Finds a span's pattern in its side leaf. ERR_CORRUPT unless it fits the span exactly. */
status weave_find(const struct weave *weave, struct slice side, size_t leaf_bytes,
                  struct slice *pattern);

/* Goes through a span's bytes without copying them. A span that is not woven has no pattern. */
struct shuttle {
    struct slice pattern; /* as weave_find gave it for this leaf */
    struct slice leaf, aside;
};

/* The next bytes that lie together, once `skipped_bytes` are passed. Empty at the
 * end. */
struct slice shuttle_next(struct shuttle *shuttle, uint64_t skipped_bytes);
