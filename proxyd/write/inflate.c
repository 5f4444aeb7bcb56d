#include "proxyd/write/inflate.h"

#include "proto/call_limits.h"
#include "proxyd/write/delta.h"

#include <stdlib.h>

struct inflating {
    struct proxy *proxy;
    struct workbench *bench;
    struct packed_block *deltas[PUT_DELTAS];
    struct address bases[PUT_DELTAS];
    size_t count;
    struct found_blocks found;
    struct buffer payloads, base_data;
};

/* The base may be a delta here, though it is whole at the sender. */
static status inflate(struct inflating *inflating, size_t index, struct buffer *space)
{
    struct found_block plain = {.packed.encoding = ENCODING_PLAIN};
    struct packed_block *block = inflating->deltas[index];
    struct slice data;
    TRY(workbench_unpack(inflating->bench, &inflating->found.list.items[index].packed,
                         &inflating->base_data, &plain.packed.payload));
    status code = delta_apply(inflating->bench, &plain, block->packed.payload, &data);
    if (code == ERR_CORRUPT || (code == OK && data.size > DELTA_MAX_BYTES))
        return error_new(ERR_INVALID, "refused: a delta does not fit its base");
    TRY(code);
    buffer_put(space, data.data, data.size);
    block->packed = (struct packed){ENCODING_PLAIN, {NULL, data.size}};
    block->level = DEFAULT_LEVEL;
    return buffer_status(space);
}

static status inflate_all(struct inflating *inflating, struct buffer *space,
                          struct addresses *lacking)
{
    TRY(workbench_take(&inflating->proxy->workshop, &inflating->bench));
    TRY(proxy_read(inflating->proxy, inflating->bases, inflating->count,
                   (size_t)PUT_DELTAS * DELTA_MAX_BYTES, &inflating->found));
    for (size_t i = 0; i < inflating->count; i++)
        TRY(inflating->found.list.items[i].result == OK ? inflate(inflating, i, space)
                                                        : ARRAY_PUSH(lacking, inflating->bases[i]));
    if (lacking->count)
        return error_new(ERR_MISSING, "the bases of %zu deltas are not here", lacking->count);
    for (size_t i = 0, at = 0; i < inflating->count; i++) {
        inflating->deltas[i]->packed.payload.data = space->data + at;
        at += inflating->deltas[i]->packed.payload.size;
    }
    return OK;
}

status deltas_inflate(struct proxy *proxy, struct packed_block *blocks, size_t count,
                      struct buffer *space, struct addresses *lacking)
{
    struct inflating inflating = {proxy, .found.payloads = &inflating.payloads};
    for (struct packed_block *block = blocks; block < blocks + count; block++) {
        if (block->packed.encoding != ENCODING_DELTA)
            continue;
        if (inflating.count == PUT_DELTAS || !address_size(&block->base) || block->pointers.size)
            return error_new(ERR_INVALID, "a put has at most %d deltas, each with a base",
                             PUT_DELTAS);
        inflating.bases[inflating.count] = block->base;
        inflating.deltas[inflating.count++] = block;
    }
    if (inflating.count == 0)
        return OK;
    status code =
        buffer_reserve(space, 1) ? inflate_all(&inflating, space, lacking) : error_memory();
    workbench_give(&proxy->workshop, inflating.bench);
    found_blocks_free(&inflating.found);
    buffer_free(&inflating.payloads);
    buffer_free(&inflating.base_data);
    return code;
}
