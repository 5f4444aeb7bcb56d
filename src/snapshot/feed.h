/* Reads a descriptor into a stream. A failure is the descriptor's unless the spool has failed,
 * memory ran out or the observer cancelled. */
#pragma once

#include "snapshot/reporter.h"
#include "snapshot/stream_writer.h"

struct feed {
    int fd;
    struct stream_writer *writer;
    struct reporter *reporter;
    uint64_t read_bytes;
};

/* Appends a regular file from `start` to `end`, or to where it ends sooner. Holes are not read. */
status feed_range(struct feed *feed, uint64_t start, uint64_t end);

/* Appends all that follows the position of any descriptor. */
status feed_rest(struct feed *feed);
