/* Writes a cache file while the blocks that its records name are still being stored. A record waits
 * in a bounded queue until its addresses are known. */
#pragma once

#include "snapshot/cache/cache_file.h"
#include "snapshot/stream/spool.h"

/* Starts zeroed, except for `file.fd`, which is -1 in a writer that drops everything. */
struct cache_writer {
    struct spool *spool;
    struct cache_file file;
    size_t frame_bytes;
    struct error error; /* the file's first failure, after which nothing is written */
    struct buffer frame;
    struct cache_piece *first, *last;
    size_t queued_bytes;
};

/* Takes ownership of `fd`, which must be an empty file, and writes a header without a snapshot. A
 * frame ends with the record that brings it to `frame_bytes`. */
void cache_writer_open(struct cache_writer *writer, const struct env *env, struct spool *spool,
                       int fd, struct slice identity, size_t frame_bytes);
void cache_writer_close(struct cache_writer *writer);

static inline bool cache_writer_is_open(const struct cache_writer *writer)
{
    return writer->file.fd >= 0 && writer->error.code == OK;
}

/* Appends the bytes, and then the sized address of the draft, if there is one. Never waits. */
status cache_writer_add(struct cache_writer *writer, struct slice bytes, struct draft *draft,
                        bool ends_record);

/* Waits for addresses while the queue is long. Not needed if every record adds a block to the
 * spool, which then bounds the queue. */
status cache_writer_make_room(struct cache_writer *writer);

/* Waits for the addresses and writes the rest. Gives the first failure of the file. */
status cache_writer_finish(struct cache_writer *writer);

/* A path is given by how much it shares with the one before, and the rest. `last` starts empty, and
 * holds that path. */
status cache_put_path(struct buffer *out, struct buffer *last, struct slice path);
void cache_take_path(struct cursor *in, struct buffer *last);
