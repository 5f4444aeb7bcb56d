#include "proxyd/write/site_deltas.h"

#include "proto/call_limits.h"
#include "proxyd/write/delta.h"

#include <stdlib.h>

struct site_deltas {
    struct proxy *proxy;
    struct codec *codec;
    struct packed_block *deltas[PUT_DELTAS];
    struct address bases[PUT_DELTAS];
    size_t count;
    struct found_blocks found;
    struct buffer payloads, base_data;
};

/* The base may be a delta here, though it is whole at the sender. */
static status expand(struct site_deltas *expansion, size_t index, struct buffer *space)
{
    struct found_block plain = {.packed.encoding = ENCODING_PLAIN};
    struct packed_block *block = expansion->deltas[index];
    struct slice data;
    TRY(codec_unpack(expansion->codec, &expansion->found.list.items[index].packed,
                     &expansion->base_data, &plain.packed.payload));
    status code = delta_apply(expansion->codec, &plain, block->packed.payload, &data);
    if (code == ERR_CORRUPT || (code == OK && data.size > DELTA_MAX_BYTES))
        return error_new(ERR_INVALID, "refused: a delta does not fit its base");
    TRY(code);
    buffer_put(space, data.data, data.size);
    block->packed = (struct packed){ENCODING_PLAIN, {NULL, data.size}};
    block->level = DEFAULT_LEVEL;
    return buffer_status(space);
}

static status expand_all(struct site_deltas *expansion, struct buffer *space,
                         struct addresses *lacking)
{
    TRY(codec_take(&expansion->proxy->codecs, &expansion->codec));
    TRY(proxy_read(expansion->proxy, expansion->bases, expansion->count,
                   (size_t)PUT_DELTAS * DELTA_MAX_BYTES, &expansion->found));
    for (size_t i = 0; i < expansion->count; i++)
        TRY(expansion->found.list.items[i].result == OK ? expand(expansion, i, space)
                                                        : ARRAY_PUSH(lacking, expansion->bases[i]));
    if (lacking->count)
        return error_new(ERR_MISSING, "the bases of %zu deltas are not here", lacking->count);
    for (size_t i = 0, at = 0; i < expansion->count; i++) {
        expansion->deltas[i]->packed.payload.data = space->data + at;
        at += expansion->deltas[i]->packed.payload.size;
    }
    return OK;
}

status deltas_expand(struct proxy *proxy, struct packed_block *blocks, size_t count,
                     struct buffer *space, struct addresses *lacking)
{
    struct site_deltas expansion = {proxy, .found.payloads = &expansion.payloads};
    for (struct packed_block *block = blocks; block < blocks + count; block++) {
        if (block->packed.encoding != ENCODING_DELTA)
            continue;
        if (expansion.count == PUT_DELTAS || !address_size(&block->base) || block->pointers.size)
            return error_new(ERR_INVALID, "a put has at most %d deltas, each with a base",
                             PUT_DELTAS);
        expansion.bases[expansion.count] = block->base;
        expansion.deltas[expansion.count++] = block;
    }
    if (expansion.count == 0)
        return OK;
    status code =
        buffer_reserve(space, 1) ? expand_all(&expansion, space, lacking) : error_memory();
    codec_give(&proxy->codecs, expansion.codec);
    found_blocks_free(&expansion.found);
    buffer_free(&expansion.payloads);
    buffer_free(&expansion.base_data);
    return code;
}
