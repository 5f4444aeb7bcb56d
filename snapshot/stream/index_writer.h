/* Builds the tree of index blocks over a stream's leaves or a folder's pages. */
#pragma once

#include "base/buffer.h"
#include "snapshot/format/entry.h"
#include "snapshot/stream/index_cursor.h"
#include "snapshot/stream/spool.h"
#include "snapshot/tar/header_join.h"

/* Content on its way to the store. The address is the draft's, and CONTENT_NONE has no draft. */
struct drafted {
    struct content content;
    struct draft *draft;
};

/* Starts zeroed, except for `spool`. */
struct index_writer {
    struct spool *spool;
    struct ARRAY_OF(struct index_level *) levels;
    size_t side_count;   /* of the lowest block that is being filled */
    struct buffer side;  /* the side leaf that is being filled, if it has any bytes */
    size_t side_number;  /* among that block's side leaves */
    size_t side_pointer; /* and among its pointers */
};

void index_writer_close(struct index_writer *writer);

/* Adds a span of `size` bytes or entries, with `height` levels of index blocks, at most the free
 * height. A NULL draft is a hole. `key` is a page's first name, and empty in a stream. */
status index_writer_add(struct index_writer *writer, struct draft *draft, uint64_t size,
                        unsigned height, struct slice key);

/* Adds a span whose tar headers were split off; see header_join.h. An empty `pattern` is the stored
 * one that `headers` names. Any other goes into a new side leaf, and of `headers` only the size
 * counts. */
status index_writer_add_with_headers(struct index_writer *writer, struct draft *leaf,
                                     size_t leaf_bytes, const struct header_join *headers,
                                     struct slice pattern);

/* Adds a part of a stored leaf, for which `leaf` stands. */
status index_writer_add_part(struct index_writer *writer, struct draft *leaf,
                             const struct stream_span *part);

/* How many of the lowest levels are between two blocks. UINT_MAX if all are. */
unsigned index_writer_free_height(const struct index_writer *writer);

/* A single span needs no index block, unless it has split-off tar headers or is a part. The caller
 * releases `out->draft`. */
status index_writer_finish(struct index_writer *writer, struct drafted *out);
