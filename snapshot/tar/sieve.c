#include "snapshot/tar/sieve.h"

#include "snapshot/tar/tar.h"
#include "snapshot/tar/weave.h"

#include <stdlib.h>

void sieve_close(struct sieve *sieve)
{
    free(sieve->asides.items);
    buffer_free(&sieve->bytes);
    *sieve = (struct sieve){0};
}

static status set_aside(struct sieve *sieve, const uint8_t *block)
{
    size_t count = sieve->asides.count;
    if (count == 0 || sieve->asides.items[count - 1].position != sieve->content_bytes)
        TRY(ARRAY_PUSH(&sieve->asides, ((struct aside){sieve->content_bytes, 0})));
    sieve->asides.items[sieve->asides.count - 1].size += TAR_BLOCK_BYTES;
    sieve->owed_bytes -= TAR_BLOCK_BYTES;
    buffer_put(&sieve->bytes, block, TAR_BLOCK_BYTES);
    return buffer_status(&sieve->bytes);
}

/* Moves bytes down to the end of the content. Without headers, they are there already. */
static void close_gap(const struct sieve *sieve, uint8_t *bytes, size_t from, size_t to)
{
    if (from != sieve->content_bytes)
        memmove(bytes + sieve->content_bytes, bytes + from, to - from);
}

status sieve_sift(struct sieve *sieve, uint8_t *bytes, size_t *size, uint64_t end, bool *is_full)
{
    size_t kept = sieve->content_bytes; /* the content from here to `at` has yet to move */
    uint64_t offset = end - (*size - kept);
    size_t at = MIN(kept + -offset % TAR_BLOCK_BYTES, *size);
    *is_full = false;
    for (; *size - at >= TAR_BLOCK_BYTES; at += TAR_BLOCK_BYTES) {
        if (sieve->owed_bytes == 0) {
            size_t header_bytes = tar_has_magic(bytes + at) ? tar_header_bytes(bytes + at) : 0;
            if (header_bytes == 0)
                continue;
            *is_full = sieve->bytes.size + header_bytes > WEAVE_MAX_ASIDE_BYTES;
            if (*is_full)
                break;
            sieve->owed_bytes = header_bytes;
        }
        close_gap(sieve, bytes, kept, at);
        sieve->content_bytes += at - kept;
        kept = at + TAR_BLOCK_BYTES;
        TRY(set_aside(sieve, bytes + at));
    }
    close_gap(sieve, bytes, kept, *size);
    *size -= kept - sieve->content_bytes;
    sieve->content_bytes += at - kept;
    return OK;
}

status sieve_cut(struct sieve *sieve, size_t leaf_bytes, bool is_last, struct buffer *pattern,
                 size_t *aside_bytes)
{
    size_t taken = 0, left = 0, position = 0;
    buffer_clear(pattern);
    for (size_t i = 0; i < sieve->asides.count; i++) {
        struct aside aside = sieve->asides.items[i];
        if (aside.position < leaf_bytes || is_last) {
            weave_put(pattern, aside.position - position,
                      (struct slice){sieve->bytes.data + taken, aside.size});
            position = aside.position;
            taken += aside.size;
        } else {
            sieve->asides.items[left++] = (struct aside){aside.position - leaf_bytes, aside.size};
        }
    }
    sieve->asides.count = left;
    sieve->bytes.size -= taken;
    if (taken)
        memmove(sieve->bytes.data, sieve->bytes.data + taken, sieve->bytes.size);
    sieve->content_bytes -= leaf_bytes;
    *aside_bytes = taken;
    return buffer_status(pattern);
}

void sieve_give_back(struct sieve *sieve, uint8_t *out)
{
    ASSERT(sieve->content_bytes == 0 && sieve->asides.count == 1);
    sieve->bytes.size -= TAR_BLOCK_BYTES;
    memcpy(out, sieve->bytes.data + sieve->bytes.size, TAR_BLOCK_BYTES);
    sieve->asides.items[0].size -= TAR_BLOCK_BYTES;
    sieve->asides.count = sieve->bytes.size > 0;
    sieve->content_bytes = TAR_BLOCK_BYTES;
}
