/* Writes a folder's entries as pages under index blocks, holding one page at a time. */
#pragma once

#include "snapshot/stream/index_writer.h"

struct page_bases;

struct folder_writer {
    struct spool *spool;
    struct index_writer index;
    uint64_t subfolder_count;
    bool has_spans; /* whose subfolders are not counted */

    /* NULL, or what knows the old pages. The folder's path is part of `path`. */
    struct page_bases *bases;
    const struct buffer *path;
    size_t top_bytes, folder_bytes;

    /* The open page. */
    struct buffer entries, first_name;
    size_t entry_count;
    struct ARRAY_OF(struct draft *) children;
    const struct draft *pack; /* of its last packed file, which ends at `pack_end` */
    uint64_t pack_end;
};

void folder_writer_open(struct folder_writer *writer, struct spool *spool);
void folder_writer_close(struct folder_writer *writer);

/* Has the lists of entries name their bases. From `top_bytes` on, `path` is the folder's within the
 * snapshot. It is borrowed, and may grow: a copy for each level would cost the square of the depth.
 */
void folder_writer_set_bases(struct folder_writer *writer, struct page_bases *bases,
                             const struct buffer *path, size_t top_bytes);

/* Entries come in name order. `draft` stands for the content's address, and is NULL without one. */
status folder_writer_add(struct folder_writer *writer, const struct entry *entry,
                         struct draft *draft);

/* Whether a stored page, or a span with `height` levels of index blocks above pages, can come next
 * without a boundary that the rules would not place. */
bool folder_writer_takes_span(const struct folder_writer *writer, unsigned height);
status folder_writer_add_span(struct folder_writer *writer, struct draft *draft, uint64_t size,
                              unsigned height, struct slice first_name);

/* Does not wait for the blocks. The caller releases `out->draft`. The content has a link count
 * unless a span was added. */
status folder_writer_finish(struct folder_writer *writer, struct drafted *out);
