/* Converts a file's content to the sherd_stream by which the public API names it. Programs store
 * its `layout` field, so that encoding must never change. */
#pragma once

#include "client/include/sherd_stream.h"
#include "snapshot/format/entry.h"

enum {
    LAYOUT_FORM_BITS = 8 /* the form; above it, the offset in a pack */
};

static inline sherd_stream stream_of_content(const struct content *content)
{
    sherd_stream stream = {
        .size = content->size,
        .layout = (uint64_t)content->pack_offset << LAYOUT_FORM_BITS | content->form,
    };
    if (content->form != CONTENT_NONE)
        stream.address = content->address;
    return stream;
}
