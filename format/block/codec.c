#include "format/block/codec.h"

#include <stdlib.h>

static void codec_free(struct codec *codec)
{
    if (!codec)
        return;
    hasher_free(codec->hasher);
    packer_free(codec->packer);
    buffer_free(&codec->space);
    free(codec);
}

void codec_pool_free(struct codec_pool *pool)
{
    for (struct codec *codec; (codec = object_cache_take(&pool->idle));)
        codec_free(codec);
}

status codec_take(struct codec_pool *pool, struct codec **out)
{
    if ((*out = object_cache_take(&pool->idle)))
        return OK;
    struct codec *codec = calloc(1, sizeof *codec);
    if (!codec)
        return error_memory();
    status code = hasher_new(pool->hash, pool->secret, &codec->hasher);
    if (code == OK)
        code = packer_new(&codec->packer);
    if (code != OK) {
        codec_free(codec);
        return code;
    }
    *out = codec;
    return OK;
}

void codec_give(struct codec_pool *pool, struct codec *codec)
{
    codec_free(object_cache_give(&pool->idle, codec, OBJECT_CACHE_SLOTS));
}

status codec_unpack(struct codec *codec, const struct packed *packed, struct buffer *space,
                    struct slice *data)
{
    size_t room;
    TRY(packed_space(packed, &room));
    buffer_clear(space);
    if (!buffer_reserve(space, room))
        return error_memory();
    return packer_unpack(codec->packer, packed, space->data, data);
}

status codec_open(struct codec *codec, const struct packed *packed, struct block *block,
                  const struct address *address)
{
    TRY(codec_unpack(codec, packed, &codec->space, &block->data));
    return hasher_verify(codec->hasher, block, address);
}
