/* Reads a descriptor into a stream. A failure is the descriptor's unless the spool has failed,
 * memory ran out or the observer cancelled. */
#pragma once

#include "snapshot/format/reporter.h"
#include "snapshot/stream/magic.h"
#include "snapshot/stream/stream_writer.h"

struct feed {
    int fd;
    struct stream_writer *writer;
    struct reporter *reporter;
    const struct env *warned; /* if set, its log is told of input that is compressed */
    uint64_t read_bytes;
    uint8_t start[MAGIC_START_BYTES];
};

/* Appends a regular file from `start` to `end`, or to where it ends sooner. Holes are not read. */
status feed_range(struct feed *feed, uint64_t start, uint64_t end);

/* Appends what a file gives from `start` on, whatever its size says. Stops soon after
 * `max_bytes`. */
status feed_tail(struct feed *feed, uint64_t start, uint64_t max_bytes);

/* Appends all that follows the position of any descriptor. */
status feed_rest(struct feed *feed);
