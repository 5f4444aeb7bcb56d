/* Tells the store which old leaf each new leaf of a file replaces, so that the store can keep just
 * the difference. The old leaf is the one at the same offset in the file's stored content or, past
 * its end, in what the file held before it was truncated. */
#pragma once

#include "drivers/fs/node.h"
#include "snapshot/stream/stream_writer.h"

struct delta_bases {
    struct base_finder finder;
    const struct stream_writer *writer;
    struct index_cursor content, former;
    uint64_t kept_bytes;
    struct stream_span span; /* the last that was found */
};

/* Its `finder` may be used only for the leaves of `writer`. */
void delta_bases_open(struct delta_bases *delta_bases, struct fetcher *fetcher,
                      const struct fs_node *file, const struct stream_writer *writer);
void delta_bases_close(struct delta_bases *delta_bases);
