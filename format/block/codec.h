/* A codec holds what one thread needs to hash and compress blocks. Codecs are dear to set up, so
 * threads borrow them from a pool. */
#pragma once

#include "base/object_cache.h"
#include "format/block/address.h"
#include "format/block/compress.h"

struct codec {
    struct hasher *hasher;
    struct packer *packer;
    struct buffer space;
};

/* Set the first two members, and zero the last. */
struct codec_pool {
    enum hash_kind hash;
    const uint8_t *secret;
    struct object_cache idle;
};

void codec_pool_free(struct codec_pool *pool);

status codec_take(struct codec_pool *pool, struct codec **out);

/* Takes NULL. */
void codec_give(struct codec_pool *pool, struct codec *codec);

/* `data` lasts until `space` is used again. */
status codec_unpack(struct codec *codec, const struct packed *packed, struct buffer *space,
                    struct slice *data);

/* Sets block->data, which lasts until the codec's space is used again. ERR_CORRUPT unless the block
 * then has this address. */
status codec_open(struct codec *codec, const struct packed *packed, struct block *block,
                  const struct address *address);
