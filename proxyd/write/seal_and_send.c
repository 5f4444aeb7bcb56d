/* Writing blocks under the newest sealing key, which may have changed since they were queued. */
#include "proxyd/proxy_private.h"

#include <stdlib.h>
#include <string.h>

struct sealed_write {
    struct proxy *proxy;
    uint64_t generation;
    const struct sealed_block *blocks;
    size_t count;
    struct keyring_sealer sealer;
    uint64_t stored_bytes;
};

/* Copies of blocks, under the newest key. */
struct resealed {
    struct ARRAY_OF(struct sealed_block) blocks;
    struct buffer bytes;
};

static status reseal_copies(struct keyring_sealer *sealer, const struct sealed_block *blocks,
                            size_t count, struct resealed *out)
{
    size_t size = 0;
    for (size_t i = 0; i < count; i++)
        size += blocks[i].sealed.size;
    uint8_t *at = buffer_extend(&out->bytes, size);
    if (!at)
        return error_memory();
    for (size_t i = 0; i < count; at += blocks[i++].sealed.size) {
        struct sealed_block block = blocks[i];
        bool was_old;
        memcpy(at, block.sealed.data, block.sealed.size);
        TRY(keyring_sealer_reseal(sealer, &block.address, at, block.sealed.size, &was_old));
        block.sealed.data = was_old ? at : block.sealed.data;
        TRY(ARRAY_PUSH(&out->blocks, block));
    }
    return OK;
}

static status try_write(struct sealed_write *writing)
{
    struct resealed resealed = {0};
    uint64_t stored_bytes = 0;
    bool is_current = blocks_have_key(writing->blocks, writing->count, writing->sealer.newest);
    status code = is_current
                      ? OK
                      : reseal_copies(&writing->sealer, writing->blocks, writing->count, &resealed);
    if (code == OK)
        code = proxy_write(writing->proxy, writing->generation,
                           is_current ? writing->blocks : resealed.blocks.items, writing->count,
                           &stored_bytes);
    writing->stored_bytes += stored_bytes;
    free(resealed.blocks.items);
    buffer_free(&resealed.bytes);
    return code;
}

static status write_until_current(struct sealed_write *writing)
{
    struct proxy *proxy = writing->proxy;
    TRY(keys_begin_sealer(proxy->keys, &writing->sealer));
    for (;;) {
        struct error outcome = {0};
        uint32_t key = writing->sealer.newest;
        error_keep(&outcome, try_write(writing));
        if (outcome.code != ERR_RETRY)
            return error_raise(&outcome);
        /* The writer may have heard of a newer key. */
        proxy->coordinator->ops->refresh(proxy->coordinator);
        TRY(keys_update(proxy->keys, &writing->sealer.newest));
        if (writing->sealer.newest == key)
            return error_raise(&outcome);
    }
}

status proxy_write_current(struct proxy *proxy, uint64_t generation,
                           const struct sealed_block *blocks, size_t count, uint64_t *stored_bytes)
{
    struct sealed_write writing = {proxy, generation, blocks, .count = count};
    status code = write_until_current(&writing);
    keyring_sealer_end(&writing.sealer);
    *stored_bytes = writing.stored_bytes;
    return code;
}
