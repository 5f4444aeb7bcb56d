#include "format/block/compress.h"

#include "format/block/address.h"

#include <stdlib.h>
#include <string.h>
#include <zstd.h>
#include <zstd_errors.h>

enum {
    SAMPLE_RUNS = 64,
    SAMPLE_RUN_BYTES = 32,
    SAMPLE_BYTES = SAMPLE_RUNS * SAMPLE_RUN_BYTES,
    /* Noise that repeats itself does compress, so every so many blocks are tried regardless. */
    NOISE_PERIOD = 16
};

struct packer {
    unsigned noise_blocks; /* in a row, that did not compress or were taken not to */
    ZSTD_CCtx *compressor;
    ZSTD_DCtx *decompressor;
    struct buffer base; /* of the last pair */
};

status packer_new(struct packer **out)
{
    *out = calloc(1, sizeof **out);
    return *out ? OK : error_memory();
}

void packer_free(struct packer *packer)
{
    if (!packer)
        return;
    ZSTD_freeCCtx(packer->compressor);
    ZSTD_freeDCtx(packer->decompressor);
    buffer_free(&packer->base);
    free(packer);
}

/* Whether the bytes of a sample are about as evenly spread as random ones. For those, the sum below
 * is 18,424 with a deviation of 180. */
static bool looks_like_noise(struct slice data)
{
    uint16_t counts[256] = {0};
    uint32_t sum = 0;
    if (data.size < (size_t)4 * SAMPLE_BYTES)
        return false;
    for (size_t run = 0; run < SAMPLE_RUNS; run++)
        for (size_t i = 0; i < SAMPLE_RUN_BYTES; i++)
            counts[data.data[run * (data.size / SAMPLE_RUNS) + i]]++;
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        sum += (uint32_t)counts[i] * counts[i];
    return sum < 19000;
}

status packer_pack(struct packer *packer, unsigned level, struct slice data, uint8_t *space,
                   struct packed *out)
{
    *out = (struct packed){ENCODING_PLAIN, data};
    if (data.size == 0 || level == 0)
        return OK;
    if (packer->noise_blocks++ % NOISE_PERIOD && looks_like_noise(data))
        return OK;
    if (!packer->compressor && !(packer->compressor = ZSTD_createCCtx()))
        return error_memory();
    size_t size = ZSTD_compressCCtx(packer->compressor, space, data.size - 1, data.data, data.size,
                                    (int)level);
    if (!ZSTD_isError(size)) {
        *out = (struct packed){ENCODING_ZSTD, {space, size}};
        packer->noise_blocks = 0;
    } else if (ZSTD_getErrorCode(size) != ZSTD_error_dstSize_tooSmall) {
        return error_new(ERR_MEMORY, "cannot compress: %s", ZSTD_getErrorName(size));
    }
    return OK;
}

status packer_make_delta(struct packer *packer, struct slice base, struct slice data,
                         uint8_t *space, size_t max_bytes, size_t *size)
{
    if (!packer->compressor && !(packer->compressor = ZSTD_createCCtx()))
        return error_memory();
    /* As a prefix, a base is taken for content even if it begins like a zstd dictionary. */
    size_t result = ZSTD_CCtx_reset(packer->compressor, ZSTD_reset_session_and_parameters);
    if (!ZSTD_isError(result))
        result = ZSTD_CCtx_refPrefix(packer->compressor, base.data, base.size);
    if (!ZSTD_isError(result))
        result = ZSTD_compress2(packer->compressor, space, max_bytes, data.data, data.size);
    *size = ZSTD_isError(result) ? 0 : result;
    if (ZSTD_isError(result) && ZSTD_getErrorCode(result) != ZSTD_error_dstSize_tooSmall)
        return error_new(ERR_MEMORY, "cannot compress: %s", ZSTD_getErrorName(result));
    return OK;
}

struct packed packed_pair(uint8_t *at, const struct packed *base, struct slice delta)
{
    uint8_t *trailer = at + base->payload.size + delta.size;
    memmove(at + base->payload.size, delta.data, delta.size);
    store_u32(trailer, (uint32_t)base->payload.size);
    trailer[4] = base->encoding;
    return (struct packed){ENCODING_PAIR, {at, (size_t)(trailer - at) + PAIR_TRAILER_BYTES}};
}

static status malformed(void)
{
    return error_new(ERR_CORRUPT, "a block is malformed or larger than %d bytes", BLOCK_MAX_BYTES);
}

static status split_pair(struct slice pair, struct packed *base, struct slice *delta)
{
    if (pair.size < PAIR_TRAILER_BYTES)
        return error_not_ok(malformed());
    size_t both = pair.size - PAIR_TRAILER_BYTES, base_size = load_u32(pair.data + both);
    if (base_size > both || pair.data[both + 4] > ENCODING_ZSTD)
        return error_not_ok(malformed());
    *base = (struct packed){pair.data[both + 4], {pair.data, base_size}};
    *delta = (struct slice){pair.data + base_size, both - base_size};
    return OK;
}

struct packed packed_pair_delta(const struct packed *pair)
{
    struct packed base, delta = {ENCODING_DELTA, {0}};
    status code = split_pair(pair->payload, &base, &delta.payload);
    ASSERT(code == OK);
    return delta;
}

status packed_add_receipt(struct packed *packed, struct slice receipt, struct buffer *space)
{
    ASSERT(receipt.size <= RECEIPT_MAX_BYTES);
    buffer_put(space, packed->payload.data, packed->payload.size);
    buffer_put(space, receipt.data, receipt.size);
    buffer_put_u32(space, (uint32_t)receipt.size);
    *packed = (struct packed){packed->encoding | ENCODING_WITH_RECEIPT, buffer_slice(space)};
    return buffer_status(space);
}

struct slice packed_take_receipt(struct packed *packed)
{
    struct slice *payload = &packed->payload;
    if (!(packed->encoding & ENCODING_WITH_RECEIPT) || payload->size < RECEIPT_SIZE_BYTES)
        return (struct slice){0};
    size_t end = payload->size - RECEIPT_SIZE_BYTES, size = load_u32(payload->data + end);
    if (size > end)
        return (struct slice){0};
    packed->encoding &= (uint8_t)~ENCODING_WITH_RECEIPT;
    payload->size = end - size;
    return (struct slice){payload->data + payload->size, size};
}

status packed_space(const struct packed *packed, size_t *bytes)
{
    struct slice frame = packed->payload;
    struct packed base;
    if (packed->encoding > ENCODING_PAIR)
        return error_new(ERR_NEWER, "a block has encoding %u, which needs a newer Sherd",
                         packed->encoding);
    if (packed->encoding == ENCODING_PAIR)
        TRY(split_pair(packed->payload, &base, &frame));
    bool is_plain = packed->encoding == ENCODING_PLAIN;
    /* zstd reports an unknown or unreadable size as a huge one. */
    unsigned long long size =
        is_plain ? frame.size : ZSTD_getFrameContentSize(frame.data, frame.size);
    if (size > BLOCK_MAX_BYTES || packed->encoding == ENCODING_DELTA)
        return malformed();
    *bytes = is_plain ? 0 : size;
    return OK;
}

static status decompress(struct packer *packer, struct slice base, struct slice frame,
                         uint8_t *space, size_t room, struct slice *data)
{
    if (!packer->decompressor && !(packer->decompressor = ZSTD_createDCtx()))
        return error_memory();
    size_t size = ZSTD_DCtx_refPrefix(packer->decompressor, base.data, base.size);
    if (ZSTD_isError(size))
        return error_memory();
    size = ZSTD_decompressDCtx(packer->decompressor, space, room, frame.data, frame.size);
    if (ZSTD_isError(size)) {
        (void)ZSTD_DCtx_reset(packer->decompressor, ZSTD_reset_session_and_parameters);
        return error_new(ERR_CORRUPT, "a block does not decompress: %s", ZSTD_getErrorName(size));
    }
    *data = (struct slice){space, size};
    return OK;
}

static status unpack_base(struct packer *packer, const struct packed *base, struct slice *data)
{
    size_t room;
    TRY(packed_space(base, &room));
    *data = base->payload;
    if (base->encoding == ENCODING_PLAIN)
        return OK;
    buffer_clear(&packer->base);
    if (!buffer_reserve(&packer->base, room))
        return error_memory();
    return decompress(packer, (struct slice){0}, base->payload, packer->base.data, room, data);
}

status packer_unpack(struct packer *packer, const struct packed *packed, uint8_t *space,
                     struct slice *data)
{
    size_t room;
    struct slice frame = packed->payload, base_data = {0};
    TRY(packed_space(packed, &room));
    if (packed->encoding == ENCODING_PLAIN) {
        *data = packed->payload;
        return OK;
    }
    if (packed->encoding == ENCODING_PAIR) {
        struct packed base;
        TRY(split_pair(packed->payload, &base, &frame));
        TRY(unpack_base(packer, &base, &base_data));
    }
    return decompress(packer, base_data, frame, space, room, data);
}
