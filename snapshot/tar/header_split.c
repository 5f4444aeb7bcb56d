#include "snapshot/tar/header_split.h"

#include "snapshot/tar/header_join.h"
#include "snapshot/tar/tar.h"

#include <stdlib.h>

void header_splitter_close(struct header_splitter *splitter)
{
    free(splitter->runs.items);
    buffer_free(&splitter->bytes);
    *splitter = (struct header_splitter){0};
}

static status hold_run(struct header_splitter *splitter, const uint8_t *block)
{
    size_t count = splitter->runs.count;
    if (count == 0 || splitter->runs.items[count - 1].position != splitter->content_bytes)
        TRY(ARRAY_PUSH(&splitter->runs, ((struct header_run){splitter->content_bytes, 0})));
    splitter->runs.items[splitter->runs.count - 1].size += TAR_BLOCK_BYTES;
    splitter->owed_bytes -= TAR_BLOCK_BYTES;
    buffer_put(&splitter->bytes, block, TAR_BLOCK_BYTES);
    return buffer_status(&splitter->bytes);
}

/* Moves bytes down to the end of the content. Without headers, they are there already. */
static void close_gap(const struct header_splitter *splitter, uint8_t *bytes, size_t from,
                      size_t to)
{
    if (from != splitter->content_bytes)
        memmove(bytes + splitter->content_bytes, bytes + from, to - from);
}

status header_splitter_feed(struct header_splitter *splitter, uint8_t *bytes, size_t *size,
                            uint64_t end, bool *is_full)
{
    size_t kept = splitter->content_bytes; /* the content from here to `at` has yet to move */
    uint64_t offset = end - (*size - kept);
    size_t at = MIN(kept + -offset % TAR_BLOCK_BYTES, *size);
    *is_full = false;
    for (; *size - at >= TAR_BLOCK_BYTES; at += TAR_BLOCK_BYTES) {
        if (splitter->owed_bytes == 0) {
            size_t header_bytes = tar_has_magic(bytes + at) ? tar_header_bytes(bytes + at) : 0;
            if (header_bytes == 0)
                continue;
            *is_full = splitter->bytes.size + header_bytes > MAX_HEADER_RUN_BYTES;
            if (*is_full)
                break;
            splitter->owed_bytes = header_bytes;
        }
        close_gap(splitter, bytes, kept, at);
        splitter->content_bytes += at - kept;
        kept = at + TAR_BLOCK_BYTES;
        TRY(hold_run(splitter, bytes + at));
    }
    close_gap(splitter, bytes, kept, *size);
    *size -= kept - splitter->content_bytes;
    splitter->content_bytes += at - kept;
    return OK;
}

status header_splitter_cut(struct header_splitter *splitter, size_t leaf_bytes, bool is_last,
                           struct buffer *pattern, size_t *header_bytes)
{
    size_t taken = 0, left = 0, position = 0;
    buffer_clear(pattern);
    for (size_t i = 0; i < splitter->runs.count; i++) {
        struct header_run run = splitter->runs.items[i];
        if (run.position < leaf_bytes || is_last) {
            header_join_put(pattern, run.position - position,
                            (struct slice){splitter->bytes.data + taken, run.size});
            position = run.position;
            taken += run.size;
        } else {
            splitter->runs.items[left++] = (struct header_run){run.position - leaf_bytes, run.size};
        }
    }
    splitter->runs.count = left;
    splitter->bytes.size -= taken;
    if (taken)
        memmove(splitter->bytes.data, splitter->bytes.data + taken, splitter->bytes.size);
    splitter->content_bytes -= leaf_bytes;
    *header_bytes = taken;
    return buffer_status(pattern);
}

void header_splitter_give_back(struct header_splitter *splitter, uint8_t *out)
{
    ASSERT(splitter->content_bytes == 0 && splitter->runs.count == 1);
    splitter->bytes.size -= TAR_BLOCK_BYTES;
    memcpy(out, splitter->bytes.data + splitter->bytes.size, TAR_BLOCK_BYTES);
    splitter->runs.items[0].size -= TAR_BLOCK_BYTES;
    splitter->runs.count = splitter->bytes.size > 0;
    splitter->content_bytes = TAR_BLOCK_BYTES;
}
