/* Reads a file's content from any offset, in bounded memory. It reads further ahead the longer the
 * reading stays sequential. For one thread at a time. */
#pragma once

#include "base/error.h"
#include "snapshot/entry.h"

struct piece {
    uint64_t offset;
    uint64_t size;       /* 0 at the end */
    const uint8_t *data; /* NULL for a hole; borrowed until the next call */
};

struct stream_reader;

/* Reads at most `max_batches` at once, of about two megabytes each. */
status stream_reader_new(sherd_store *store, unsigned max_batches, struct stream_reader **out);
void stream_reader_free(struct stream_reader *reader);

/* Turns to the start of some content. One reader serves many files in turn, and keeps its memory.
 */
void stream_reader_open(struct stream_reader *reader, const struct content *content);

/* The next piece will start at this offset. */
void stream_reader_seek(struct stream_reader *reader, uint64_t offset);

/* With ERR_CORRUPT the piece is the range that is lost, and reading may go on after it. After any
 * other failure, seek or open first. */
status stream_reader_next(struct stream_reader *reader, struct piece *piece);

/* Finds the bytes of a span of `content` in the leaf that a batch has read for it. */
status stream_leaf_bytes(const struct content *content, uint64_t span_size,
                         const sherd_batch *batch, size_t index, const uint8_t **bytes);
