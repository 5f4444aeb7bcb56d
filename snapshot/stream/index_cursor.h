/* An index cursor steps through the spans of some content: a stream's leaves and holes, or a
 * folder's pages. It reads only index blocks. */
#pragma once

#include "snapshot/format/entry.h"
#include "snapshot/tar/header_join.h"

enum {
    INDEX_PART_CODE = 1 /* starts a part in an index block; it would be a hole of size 0 */
};

/* A span is a range of some content that one block or hole covers. It is measured in bytes of a
 * stream, or in entries of a folder. */
struct stream_span {
    uint64_t offset, size;
    bool hole;
    sherd_address address;
    unsigned height; /* the levels of index blocks in it: 0 for a leaf, a page or a hole */
    struct header_join headers;

    /* A part leaves out bytes at both ends, and its leaf may go on after the last of those. It is
     * what remains of a leaf that was partly overwritten while it could not be read. */
    bool is_part;
    uint64_t front_skip_bytes, back_skip_bytes;
};

static inline uint64_t span_leaf_bytes(const struct stream_span *span)
{
    return span->front_skip_bytes + span->size + span->back_skip_bytes - span->headers.header_bytes;
}

struct index_cursor {
    struct fetcher *fetcher;
    struct content content;
    bool reads_ahead; /* its user may set this, when it will go on for long */
    bool started;
    uint64_t wanted_offset;
    struct slice wanted_key;
    size_t depth;
    struct ARRAY_OF(struct index_node *) nodes;
};

/* Points a zeroed or used cursor at the start of some content. */
void index_cursor_open(struct index_cursor *cursor, struct fetcher *fetcher,
                       const struct content *content);
void index_cursor_close(struct index_cursor *cursor);

/* Takes the top index block from an item that was read, if that is sound. */
void index_cursor_offer(struct index_cursor *cursor, const sherd_batch *batch, size_t index);

/* The next span will be the one that holds this offset. */
void index_cursor_seek(struct index_cursor *cursor, uint64_t offset);

/* The next span will be the only page that can hold this name, which is borrowed until then. */
void index_cursor_seek_key(struct index_cursor *cursor, struct slice key);

/* Gives a span of size 0 at the end. With ERR_CORRUPT the span is the range below a lost index
 * block, and the cursor has moved past it. */
status index_cursor_next(struct index_cursor *cursor, struct stream_span *span);

/* The same, but an index block is given whole, and not read, if it makes a span of at most
 * `max_height` that starts at the offset sought or later, and ends before `limit`. */
status index_cursor_next_whole(struct index_cursor *cursor, unsigned max_height, uint64_t limit,
                               struct stream_span *span);

/* `key` is the first name in a folder's span, and is borrowed. */
typedef status (*span_visit)(void *context, const struct stream_span *span, struct slice key);

/* Reads one index block, and visits its spans. */
status index_block_visit(struct fetcher *fetcher, const sherd_address *address, span_visit visit,
                         void *context);
