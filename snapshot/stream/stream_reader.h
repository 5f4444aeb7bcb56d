/* Reads a file's content from any offset, in bounded memory. It reads further ahead the longer the
 * reading stays sequential. For one thread at a time. */
#pragma once

#include "base/error.h"
#include "snapshot/format/entry.h"

#include <sys/uio.h>

enum {
    PIECE_PARTS = 512
};

/* Bytes that follow each other in the file, or a hole. */
struct stream_piece {
    uint64_t offset;
    uint64_t size;     /* 0 at the end */
    size_t part_count; /* 0 for a hole */
    struct iovec
        *parts; /* borrowed until the next call, with their bytes, which are only for reading */
};

/* Gives zeros for a hole. */
void stream_piece_copy(const struct stream_piece *piece, uint8_t *out);

/* Drops the first bytes of one that is not a hole. */
void stream_piece_advance(struct stream_piece *piece, size_t size);

struct stream_reader;

/* Reads at most `max_batches` at once, of about two megabytes each, or four from a cluster. Over a
 * long link it reads a few more. */
status stream_reader_new(sherd_store *store, unsigned max_batches, struct stream_reader **out);
void stream_reader_free(struct stream_reader *reader);

/* Closes the content, and frees the memory for its batches. */
void stream_reader_shrink(struct stream_reader *reader);

/* Turns to the start of some content. One reader serves many files in turn, and keeps its memory.
 */
void stream_reader_open(struct stream_reader *reader, const struct content *content);

/* Spares a reader that was just opened the reading of its top index block, which is this item. */
void stream_reader_offer(struct stream_reader *reader, const sherd_batch *batch, size_t index);

/* From now on, leaves that this batch has read are taken from it. It is borrowed, and may be
 * refilled between one content and the next. */
void stream_reader_share(struct stream_reader *reader, const sherd_batch *leaves);

/* The next piece will start at this offset. If that is near, nothing is read again. */
void stream_reader_seek(struct stream_reader *reader, uint64_t offset);

/* Gives as much as is at hand, up to `max_bytes`. With ERR_CORRUPT the piece is the range that is
 * lost, and reading may go on after it. After any other failure, seek or open first. */
status stream_reader_next(struct stream_reader *reader, uint64_t max_bytes,
                          struct stream_piece *piece);

/* Finds the bytes of a span of `content` in the leaf that a batch has read for it. */
status stream_leaf_bytes(const struct content *content, uint64_t span_size,
                         const sherd_batch *batch, size_t index, const uint8_t **bytes);
