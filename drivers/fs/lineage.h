/* Tells the store which old leaf each new leaf of a file replaces, so that it can keep just the
 * difference. That is the one at the same offset: in the file's content, or past its end in what
 * the file held before. */
#pragma once

#include "drivers/fs/node.h"
#include "snapshot/stream/stream_writer.h"

struct lineage {
    struct guide guide;
    const struct stream_writer *writer;
    struct index_cursor content, former;
    uint64_t kept_bytes;
    struct span span; /* the last that was found */
};

/* Its guide is for the leaves of `writer` alone. */
void lineage_open(struct lineage *lineage, struct fetcher *fetcher, const struct node *file,
                  const struct stream_writer *writer);
void lineage_close(struct lineage *lineage);
