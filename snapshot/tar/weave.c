#include "snapshot/tar/weave.h"

#include "snapshot/tar/tar.h"

void weave_put(struct buffer *pattern, size_t gap_bytes, struct slice aside)
{
    ASSERT(aside.size > 0 && aside.size % TAR_BLOCK_BYTES == 0);
    buffer_put_varint(pattern, gap_bytes);
    buffer_put_varint(pattern, aside.size / TAR_BLOCK_BYTES);
    buffer_put(pattern, aside.data, aside.size);
}

static struct slice take_aside(struct cursor *in, size_t *gap_bytes)
{
    *gap_bytes = cursor_bounded(in, SHERD_MAX_BLOCK_BYTES);
    size_t blocks = cursor_bounded(in, WEAVE_MAX_ASIDE_BYTES / TAR_BLOCK_BYTES);
    return (struct slice){cursor_take(in, blocks * TAR_BLOCK_BYTES), blocks * TAR_BLOCK_BYTES};
}

status weave_find(const struct weave *weave, struct slice side, size_t leaf_bytes,
                  struct slice *pattern)
{
    struct cursor in = cursor_over(side);
    TRY(format_take_header(&in, FORMAT_SIDE));
    if (weave->offset < side.size - in.left || weave->offset > side.size)
        return format_malformed(FORMAT_SIDE);
    *pattern = (struct slice){side.data + weave->offset, side.size - weave->offset};
    in = cursor_over(*pattern);
    for (size_t left = weave->aside_bytes; left;) {
        size_t gap_bytes;
        struct slice aside = take_aside(&in, &gap_bytes);
        if (in.failed || aside.size == 0 || aside.size > left || gap_bytes > leaf_bytes)
            return format_malformed(FORMAT_SIDE);
        left -= aside.size;
        leaf_bytes -= gap_bytes;
    }
    pattern->size -= in.left;
    return OK;
}

static struct slice take_part(struct shuttle *shuttle)
{
    struct slice part = shuttle->aside;
    shuttle->aside.size = 0;
    if (part.size)
        return part;
    part = shuttle->leaf;
    if (shuttle->pattern.size) {
        struct cursor in = cursor_over(shuttle->pattern);
        shuttle->aside = take_aside(&in, &part.size);
        shuttle->pattern = (struct slice){in.data, in.left};
    }
    shuttle->leaf = (struct slice){part.data + part.size, shuttle->leaf.size - part.size};
    return part;
}

struct slice shuttle_next(struct shuttle *shuttle, uint64_t skipped_bytes)
{
    while (shuttle->pattern.size || shuttle->aside.size || shuttle->leaf.size) {
        struct slice part = take_part(shuttle);
        if (part.size > skipped_bytes)
            return (struct slice){part.data + skipped_bytes, part.size - skipped_bytes};
        skipped_bytes -= part.size;
    }
    return (struct slice){0};
}
