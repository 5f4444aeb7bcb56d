/* Streams: bytes of any length, stored by the standard cutter.
 *
 * The same bytes and holes give the same blocks, whatever the sizes of the writes, and the same as
 * `sherd put` gives. So all clients of a store dedup against each other. Memory does not grow with
 * a stream's length.
 *
 * Errors: as in sherd.h. After a writer has failed, every later call on it fails the same way.
 * Threads: a writer or a reader is for one thread at a time. A store or a job may have many.
 * Ownership: bytes are copied. Close a writer before its job, and both kinds before their store.
 * The _close calls take NULL. */
#pragma once

#include "sherd.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A value that names a stream. To keep the stream in a DAG of your own, put `size` and `layout` in
 * a block's data, and `address` among its pointers. A stream that is empty or one hole has no
 * block, and its address is all zeros. */
typedef struct {
    uint64_t size;
    uint64_t layout;
    sherd_address address;
} sherd_stream;

enum {
    SHERD_LABEL_BYTES = 256 /* room for NAME@ID and a zero byte */
};

/* ---- Writing ---- */

typedef struct sherd_writer sherd_writer;

/* Writes streams in a job of the caller's, one after another. */
sherd_status sherd_writer_open(sherd_store *store, sherd_job *job, unsigned redundancy,
                               sherd_writer **writer);

/* Writes one stream, in a job of its own, to become a snapshot of the series `name`. */
sherd_status sherd_writer_open_snapshot(sherd_store *store, const char *name, unsigned redundancy,
                                        sherd_writer **writer);

/* Abandons a stream that is not finished or committed. */
void sherd_writer_close(sherd_writer *writer);

/* Appends bytes. They are hashed and sent on the library's threads. */
sherd_status sherd_writer_write(sherd_writer *writer, const void *data, size_t size);

/* Appends a hole: zeros that take no block. */
sherd_status sherd_writer_skip(sherd_writer *writer, uint64_t size);

/* For sherd_writer_open: ends the stream, and begins the next. The job's later blocks may point to
 * the stream. It is durable once the job is flushed, and is kept while a root reaches it. */
sherd_status sherd_writer_finish(sherd_writer *writer, sherd_stream *stream);

/* For sherd_writer_open_snapshot: ends the stream, and returns once the snapshot is durable. Then
 * the writer can only be closed. `label` gets NAME@ID. */
sherd_status sherd_writer_commit(sherd_writer *writer, char label[SHERD_LABEL_BYTES]);

/* ---- Reading ---- */

/* Finds a regular file in a snapshot, which is NAME, NAME@ID or ID as for the `sherd` command. With
 * a NULL path, it finds the stream that a commit or `sherd put` stored. */
sherd_status sherd_stream_find(sherd_store *store, const char *snapshot, const char *path,
                               sherd_stream *stream);

typedef struct sherd_reader sherd_reader;

sherd_status sherd_reader_open(sherd_store *store, const sherd_stream *stream,
                               sherd_reader **reader);
void sherd_reader_close(sherd_reader *reader);

/* Reads from any offset, and further ahead the longer the reading stays sequential. `*got` is less
 * than `size` only at the end of the stream or after a failure; those bytes are good either way.
 * SHERD_CORRUPT means that the next byte is lost. The reader stays usable after any failure. */
sherd_status sherd_reader_read(sherd_reader *reader, uint64_t offset, void *data, size_t size,
                               size_t *got);

#ifdef __cplusplus
}
#endif
