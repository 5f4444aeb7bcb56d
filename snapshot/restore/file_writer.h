/* Copies a stored file's bytes into a file of the target. */
#pragma once

#include "snapshot/format/reporter.h"
#include "snapshot/stream/stream_reader.h"

struct file_writer {
    const struct content *content;
    const sherd_batch *batch; /* its item `leaf` is the content's leaf or top index block */
    size_t leaf;
    struct stream_reader *reader;
    struct reporter *reporter;

    uint64_t written_bytes; /* without holes */
    bool store_failed;      /* the failure is the store's, and not the target's */
};

/* Writes into an empty file, and keeps holes. */
status file_writer_fill(struct file_writer *writer, int fd);

/* Writes over a file that cannot be replaced. The old bytes are touched only once all the new ones
 * have been read and have room, and from then on a cancellation is not heeded. */
status file_writer_overwrite(struct file_writer *writer, int fd);
