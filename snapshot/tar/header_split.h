/* Takes tar headers out of a stream before it is cut into leaves. Headers change with every file's
 * date, and would keep unchanged data from being deduplicated. They are held here until the leaf
 * that they belong to is known. It does no I/O. */
#pragma once

#include "base/buffer.h"

/* Headers that follow each other. */
struct header_run {
    size_t position; /* in the content */
    size_t size;
};

/* Starts zeroed. The bytes that are not yet cut are the content, and then those not yet searched
 * for headers. */
struct header_splitter {
    size_t content_bytes;
    size_t owed_bytes; /* of the last header's records */
    struct ARRAY_OF(struct header_run) runs;
    struct buffer bytes; /* of all the runs */
};

void header_splitter_close(struct header_splitter *splitter);

/* Takes the headers out of the `*size` uncut bytes, in place, and reduces `*size`. They end at
 * offset `end` of the stream. It stops at a block that is not whole yet, or with `*is_full` at a
 * header for which one span has no room. */
status header_splitter_feed(struct header_splitter *splitter, uint8_t *bytes, size_t *size,
                            uint64_t end, bool *is_full);

/* Cuts off the first `leaf_bytes` of the content, and replaces `pattern` with their header runs.
 * Those at the very end are left for the next leaf, unless this one `is_last`. */
status header_splitter_cut(struct header_splitter *splitter, size_t leaf_bytes, bool is_last,
                           struct buffer *pattern, size_t *header_bytes);

/* For when there are header runs but no content: turns their last tar block back into content, and
 * copies it to `out`. */
void header_splitter_give_back(struct header_splitter *splitter, uint8_t *out);
