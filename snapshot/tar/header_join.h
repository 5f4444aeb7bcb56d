/* Puts the tar headers that header_split.h took out of a stream back between the bytes of their
 * leaf.
 *
 * A span's pattern is its runs of headers, together with their positions in the leaf. Patterns are
 * stored in a block of their own, the side leaf, which neighbouring spans share. */
#pragma once

#include "snapshot/format/format.h"

enum {
    MAX_HEADER_RUN_BYTES = 1 << 20 /* of one span */
};

/* What an index block says of a span's pattern. */
struct header_join {
    uint32_t header_bytes; /* 0 if the span has no split-off headers */
    uint32_t offset;       /* of the pattern in the side leaf */
    sherd_address side;
};

/* Adds to a pattern: after `gap_bytes` more of the leaf come these whole tar blocks. */
void header_join_put(struct buffer *pattern, size_t gap_bytes, struct slice run);

/* Finds a span's pattern in its side leaf. ERR_CORRUPT unless it fits the span exactly. */
status header_join_find(const struct header_join *headers, struct slice side, size_t leaf_bytes,
                        struct slice *pattern);

/* Goes through a span's bytes without copying them. A span without split-off headers has no
 * pattern. */
struct join_position {
    struct slice pattern; /* as header_join_find gave it for this leaf */
    struct slice leaf, run;
};

/* The next bytes that lie together, once `skipped_bytes` are passed. Empty at the
 * end. */
struct slice header_join_next(struct join_position *position, uint64_t skipped_bytes);
