#include "snapshot/tar/header_join.h"

#include "snapshot/tar/tar.h"

void header_join_put(struct buffer *pattern, size_t gap_bytes, struct slice run)
{
    ASSERT(run.size > 0 && run.size % TAR_BLOCK_BYTES == 0);
    buffer_put_varint(pattern, gap_bytes);
    buffer_put_varint(pattern, run.size / TAR_BLOCK_BYTES);
    buffer_put(pattern, run.data, run.size);
}

static struct slice take_run(struct cursor *in, size_t *gap_bytes)
{
    *gap_bytes = cursor_bounded(in, SHERD_MAX_BLOCK_BYTES);
    size_t blocks = cursor_bounded(in, MAX_HEADER_RUN_BYTES / TAR_BLOCK_BYTES);
    return (struct slice){cursor_take(in, blocks * TAR_BLOCK_BYTES), blocks * TAR_BLOCK_BYTES};
}

status header_join_find(const struct header_join *headers, struct slice side, size_t leaf_bytes,
                        struct slice *pattern)
{
    struct cursor in = cursor_over(side);
    TRY(format_take_header(&in, FORMAT_SIDE));
    if (headers->offset < side.size - in.left || headers->offset > side.size)
        return format_malformed(FORMAT_SIDE);
    *pattern = (struct slice){side.data + headers->offset, side.size - headers->offset};
    in = cursor_over(*pattern);
    for (size_t left = headers->header_bytes; left;) {
        size_t gap_bytes;
        struct slice run = take_run(&in, &gap_bytes);
        if (in.failed || run.size == 0 || run.size > left || gap_bytes > leaf_bytes)
            return format_malformed(FORMAT_SIDE);
        left -= run.size;
        leaf_bytes -= gap_bytes;
    }
    pattern->size -= in.left;
    return OK;
}

static struct slice take_part(struct join_position *position)
{
    struct slice part = position->run;
    position->run.size = 0;
    if (part.size)
        return part;
    part = position->leaf;
    if (position->pattern.size) {
        struct cursor in = cursor_over(position->pattern);
        position->run = take_run(&in, &part.size);
        position->pattern = (struct slice){in.data, in.left};
    }
    position->leaf = (struct slice){part.data + part.size, position->leaf.size - part.size};
    return part;
}

struct slice header_join_next(struct join_position *position, uint64_t skipped_bytes)
{
    while (position->pattern.size || position->run.size || position->leaf.size) {
        struct slice part = take_part(position);
        if (part.size > skipped_bytes)
            return (struct slice){part.data + skipped_bytes, part.size - skipped_bytes};
        skipped_bytes -= part.size;
    }
    return (struct slice){0};
}
