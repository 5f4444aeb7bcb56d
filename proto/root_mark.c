#include "proto/root_mark.h"

enum {
    MAX_TEXT_BYTES = 1024
};

bool mark_is_valid(const struct mark *mark)
{
    return mark->kind >= MARK_DELETION && mark->kind <= MARK_LOST_DELETION && mark->key.size > 0 &&
           mark->key.size <= MAX_TEXT_BYTES && mark->who.size <= MAX_TEXT_BYTES;
}

void mark_put(struct buffer *out, const struct mark *mark)
{
    buffer_put_u8(out, mark->kind);
    buffer_put_varint(out, (uint64_t)mark->time_ns);
    buffer_put_varint(out, (uint64_t)mark->until_seconds);
    buffer_put_sized(out, mark->who.data, mark->who.size);
    buffer_put_sized(out, mark->key.data, mark->key.size);
}

void mark_take(struct cursor *in, struct mark *mark)
{
    mark->kind = cursor_u8(in);
    mark->time_ns = (int64_t)cursor_varint(in);
    mark->until_seconds = (int64_t)cursor_varint(in);
    mark->who = cursor_sized(in);
    mark->key = cursor_sized(in);
    in->failed |= !mark_is_valid(mark);
}
