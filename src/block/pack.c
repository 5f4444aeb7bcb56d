#include "block/pack.h"

#include "block/address.h"

#include <stdlib.h>
#include <zstd.h>
#include <zstd_errors.h>

struct packer {
    ZSTD_CCtx *compressor;
    ZSTD_DCtx *decompressor;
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
    free(packer);
}

status packer_pack(struct packer *packer, unsigned level, struct slice data, uint8_t *space,
                   struct packed *out)
{
    *out = (struct packed){ENCODING_PLAIN, data};
    if (data.size == 0 || level == 0)
        return OK;
    if (!packer->compressor && !(packer->compressor = ZSTD_createCCtx()))
        return error_memory();
    size_t size = ZSTD_compressCCtx(packer->compressor, space, data.size - 1, data.data, data.size,
                                    (int)level);
    if (!ZSTD_isError(size))
        *out = (struct packed){ENCODING_ZSTD, {space, size}};
    else if (ZSTD_getErrorCode(size) != ZSTD_error_dstSize_tooSmall)
        return error_new(ERR_MEMORY, "cannot compress: %s", ZSTD_getErrorName(size));
    return OK;
}

status packed_space(const struct packed *packed, size_t *bytes)
{
    unsigned long long size = packed->payload.size;
    if (packed->encoding == ENCODING_ZSTD)
        size = ZSTD_getFrameContentSize(packed->payload.data, packed->payload.size);
    else if (packed->encoding != ENCODING_PLAIN)
        return error_new(ERR_NEWER, "a block has encoding %u, which needs a newer Sherd",
                         packed->encoding);
    /* zstd reports an unknown or unreadable size as a huge one. */
    if (size > BLOCK_MAX_BYTES)
        return error_new(ERR_CORRUPT, "a block is malformed or larger than %d bytes",
                         BLOCK_MAX_BYTES);
    *bytes = packed->encoding == ENCODING_PLAIN ? 0 : size;
    return OK;
}

status packer_unpack(struct packer *packer, const struct packed *packed, uint8_t *space,
                     struct slice *data)
{
    size_t room;
    TRY(packed_space(packed, &room));
    if (packed->encoding == ENCODING_PLAIN) {
        *data = packed->payload;
        return OK;
    }
    if (!packer->decompressor && !(packer->decompressor = ZSTD_createDCtx()))
        return error_memory();
    size_t size = ZSTD_decompressDCtx(packer->decompressor, space, room, packed->payload.data,
                                      packed->payload.size);
    if (ZSTD_isError(size))
        return error_new(ERR_CORRUPT, "a block does not decompress: %s", ZSTD_getErrorName(size));
    *data = (struct slice){space, size};
    return OK;
}
