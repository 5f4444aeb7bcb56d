/* Stores a stream of bytes: it cuts them into leaves, and builds the index blocks above those. The
 * same bytes and holes give the same blocks, whatever the sizes of the writes. Tar headers are
 * split off into side leaves, so that they do not spoil deduplication. */
#pragma once

#include "snapshot/stream/index_cursor.h"
#include "snapshot/stream/index_writer.h"
#include "snapshot/tar/header_split.h"

struct stream_writer {
    struct spool *spool;
    struct index_writer index;
    struct header_splitter splitter;
    struct buffer pattern;
    uint64_t size;
    uint64_t cut_offset;     /* where the next leaf's span starts */
    uint64_t hole_bytes;     /* at the end, and not yet in the index */
    size_t unsearched_bytes; /* staged since the last search for a cut */
};

void stream_writer_open(struct stream_writer *writer, struct spool *spool);

/* Abandons the stream, unless it is finished. */
void stream_writer_close(struct stream_writer *writer);

/* Lends room for the next bytes, until the next call on the writer or its spool. */
status stream_writer_room(struct stream_writer *writer, uint8_t **room, size_t *size);

/* Appends the first `size` bytes of that room. */
status stream_writer_fill(struct stream_writer *writer, size_t size);

/* Appends zeros that take no block. */
status stream_writer_skip(struct stream_writer *writer, uint64_t size);

/* Appends bytes from anywhere. */
status stream_writer_write(struct stream_writer *writer, struct slice data);

/* For a place where a span has ended before: makes every leaf that the staged bytes allow, taking
 * it that no tar header lies across their end. With `force`, a span ends here in any case. */
status stream_writer_align(struct stream_writer *writer, bool force);

/* Whether every byte so far is in a span. */
bool stream_writer_is_aligned(const struct stream_writer *writer);

/* The greatest height of a span that may be reused now. */
unsigned stream_writer_free_height(const struct stream_writer *writer);

/* Appends a leaf or an index block that the store holds, to an aligned writer. Given its `pattern`,
 * a span with tar headers gets the side leaf that it would get from its bytes. Without, or as a
 * part, it keeps its own. */
status stream_writer_reuse(struct stream_writer *writer, const struct stream_span *span,
                           struct slice pattern);

/* Does not wait for the blocks. The caller releases `out->draft`. */
status stream_writer_finish(struct stream_writer *writer, struct drafted *out);
