#include "proxyd/write/send_blocks.h"

#include <stdlib.h>
#include <string.h>

struct write_delivery {
    struct transport *transport;
    const struct sealed_block *blocks;
    size_t count;
    uint64_t generation, stored_bytes;
};

static uint32_t supernode_of(const struct map *map, const struct sealed_block *block)
{
    return map_route(map, address_is_root(&block->address) ? route_of_key(block->key)
                                                           : route_of_address(&block->address));
}

static status send_share(struct write_delivery *delivery, const struct map *map,
                         const struct sealed_block *blocks, size_t count)
{
    uint64_t stored_bytes = 0;
    if (count == 0)
        return OK;
    TRY(delivery->transport->chain->write(
        delivery->transport, supernode_prefix(map_supernode(map, supernode_of(map, blocks))),
        delivery->generation, blocks, count, &stored_bytes));
    delivery->stored_bytes += stored_bytes;
    return OK;
}

/* The base of a delta is durable already. */
static bool is_leaf(const struct sealed_block *block)
{
    return !block->pointers.size || block->is_delta;
}

/* Leaves wait for nobody, so each supernode gets all of its own at once. Parents keep their order.
 */
static status send_by_supernode(struct write_delivery *delivery, const struct map *map,
                                uint32_t first, uint32_t last, struct sealed_block *share)
{
    size_t count = 0;
    for (uint32_t supernode = first; supernode <= last; supernode++, count = 0) {
        for (size_t i = 0; i < delivery->count; i++)
            if (is_leaf(&delivery->blocks[i]) &&
                supernode_of(map, &delivery->blocks[i]) == supernode)
                share[count++] = delivery->blocks[i];
        TRY(send_share(delivery, map, share, count));
    }
    for (const struct sealed_block *block = delivery->blocks;
         block < delivery->blocks + delivery->count; block++) {
        if (is_leaf(block))
            continue;
        if (count && supernode_of(map, block) != supernode_of(map, share)) {
            TRY(send_share(delivery, map, share, count));
            count = 0;
        }
        share[count++] = *block;
    }
    return send_share(delivery, map, share, count);
}

static status deliver(void *context, struct map *map)
{
    struct write_delivery *delivery = context;
    uint32_t first = UINT32_MAX, last = 0;
    for (size_t i = 0; i < delivery->count; i++) {
        uint32_t supernode = supernode_of(map, &delivery->blocks[i]);
        first = MIN(first, supernode);
        last = MAX(last, supernode);
    }
    if (first >= last)
        return send_share(delivery, map, delivery->blocks, delivery->count);
    struct sealed_block *share = calloc(delivery->count, sizeof *share);
    status code = share ? send_by_supernode(delivery, map, first, last, share) : error_memory();
    free(share);
    return code;
}

/* Copies the blocks into `copies` and their bytes into `bytes`, under the newest key. */
static status reseal_copies(struct keyring_sealer *sealer, const struct write_delivery *delivery,
                            struct sealed_block *copies, struct buffer *bytes)
{
    size_t size = 0;
    for (size_t i = 0; i < delivery->count; i++)
        size += delivery->blocks[i].sealed.size;
    uint8_t *at = buffer_extend(bytes, size);
    if (!at || !copies)
        return error_memory();
    for (size_t i = 0; i < delivery->count; at += copies[i++].sealed.size) {
        struct sealed_block *copy = &copies[i];
        bool was_old;
        *copy = delivery->blocks[i];
        memcpy(at, copy->sealed.data, copy->sealed.size);
        TRY(keyring_sealer_reseal(sealer, &copy->address, at, copy->sealed.size, &was_old));
        copy->sealed.data = was_old ? at : copy->sealed.data;
    }
    return OK;
}

static status deliver_with_key(struct proxy *proxy, struct keyring_sealer *sealer,
                               struct write_delivery *delivery)
{
    const struct sealed_block *blocks = delivery->blocks;
    if (blocks_have_key(blocks, delivery->count, sealer->newest))
        return proxy_with_map(proxy, deliver, delivery);
    struct sealed_block *copies = calloc(delivery->count, sizeof *copies);
    SCOPED_BUFFER bytes = {0};
    status code = reseal_copies(sealer, delivery, copies, &bytes);
    delivery->blocks = copies;
    if (code == OK)
        code = proxy_with_map(proxy, deliver, delivery);
    delivery->blocks = blocks;
    free(copies);
    return code;
}

static status deliver_with_newest_key(struct proxy *proxy, struct keyring_sealer *sealer,
                                      struct write_delivery *delivery)
{
    TRY(sealing_keys_begin(proxy->keys, sealer));
    for (;;) {
        struct error outcome = {0};
        uint32_t key = sealer->newest;
        error_keep(&outcome, deliver_with_key(proxy, sealer, delivery));
        if (outcome.code != ERR_RETRY)
            return error_raise(&outcome);
        /* The writer may have heard of a newer key. */
        proxy->coordinator->ops->refresh(proxy->coordinator);
        TRY(sealing_keys_update(proxy->keys, &sealer->newest));
        if (sealer->newest == key)
            return error_raise(&outcome);
    }
}

status proxy_write(struct proxy *proxy, uint64_t generation, const struct sealed_block *blocks,
                   size_t count, uint64_t *stored_bytes)
{
    struct write_delivery delivery = {proxy->transport, blocks, count, generation, 0};
    struct keyring_sealer sealer = {0};
    status code = deliver_with_newest_key(proxy, &sealer, &delivery);
    keyring_sealer_end(&sealer);
    *stored_bytes = delivery.stored_bytes;
    return code;
}
