#include "format/container/stored_copy.h"

void copy_put(struct buffer *out, const struct copy *copy)
{
    buffer_put_varint(out, copy->position);
    buffer_put_varint(out, copy->offset);
    buffer_put_varint(out, copy->size);
    buffer_put_u8(out, class_byte(copy->redundancy, copy->is_delta));
}

void copy_take(struct cursor *in, struct copy *copy)
{
    copy->position = cursor_varint(in);
    copy->offset = cursor_bounded(in, UINT32_MAX);
    copy->size = cursor_bounded(in, UINT32_MAX);
    class_take(in, &copy->redundancy, &copy->is_delta);
}

enum {
    METADATA_OFFSET = 64 << 20, /* past any slot */
    METADATA_SIZE = 64
};

struct copy copy_for_metadata(uint64_t position, unsigned width)
{
    return (struct copy){position, METADATA_OFFSET, METADATA_SIZE, (uint8_t)(width - 1), false};
}

bool copy_is_metadata(const struct copy *copy)
{
    return copy->offset == METADATA_OFFSET;
}
