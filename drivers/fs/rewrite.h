/* Builds a file's new content from its old content and its changes, front to back. Only the leaves
 * around a change are read and cut again. The rest is reused by address, in the largest index
 * blocks that fit.
 *
 * A spool stages the bytes of one stream at a time, so park a rewrite before using its spool for
 * anything else. Its next call takes it up again. */
#pragma once

#include "drivers/fs/delta_bases.h"

struct content_rewrite {
    struct stream_writer writer;
    struct index_cursor cursor;
    uint64_t kept_bytes;
    struct last_block leaf, side;
    struct delta_bases delta_bases;
    bool is_parked;
    struct buffer parked;
};

/* Starts from the kept part of the file's content. The rewrite must not move in memory. */
void rewrite_open(struct content_rewrite *rewrite, struct spool *spool, struct fetcher *fetcher,
                  const struct fs_node *file);
void rewrite_close(struct content_rewrite *rewrite);

/* Everything before this offset is final. */
static inline uint64_t rewrite_position(const struct content_rewrite *rewrite)
{
    return rewrite->writer.size;
}

/* Overwrites or extends, at the position or later. */
status rewrite_put(struct content_rewrite *rewrite, uint64_t offset, struct slice data);
status rewrite_put_patches(struct content_rewrite *rewrite, const struct patches *patches);

status rewrite_park(struct content_rewrite *rewrite);

/* Does not wait for the blocks. The caller releases `out->draft`. */
status rewrite_finish(struct content_rewrite *rewrite, uint64_t size, struct drafted *out);
