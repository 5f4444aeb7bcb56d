/* Reads from a file descriptor into a stream writer. A failure comes from the descriptor, unless
 * the spool has failed, memory ran out or the observer cancelled. */
#pragma once

#include "snapshot/format/reporter.h"
#include "snapshot/stream/detect_compressed.h"
#include "snapshot/stream/stream_writer.h"

struct fd_input {
    int fd;
    struct stream_writer *stream_writer;
    struct reporter *reporter;
    const struct env *warned; /* if set, its log is told of input that is compressed */
    uint64_t read_bytes;
    uint8_t start[MAGIC_START_BYTES];
};

/* Appends a regular file from `start` to `end`, or to where it ends sooner. Holes are not read. */
status fd_input_read_range(struct fd_input *input, uint64_t start, uint64_t end);

/* Appends what a file gives from `start` on, whatever its size says. Stops soon after
 * `max_bytes`. */
status fd_input_read_tail(struct fd_input *input, uint64_t start, uint64_t max_bytes);

/* Appends all that follows the position of any descriptor. */
status fd_input_read_rest(struct fd_input *input);
