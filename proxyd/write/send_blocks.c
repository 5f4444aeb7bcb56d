/* Handing blocks to their writers, which may have split since the blocks were queued. */
#include "proxyd/proxy_private.h"

#include <stdlib.h>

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

static status hand_over(struct write_delivery *delivery, const struct map *map,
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
static status hand_over_apart(struct write_delivery *delivery, const struct map *map,
                              uint32_t first, uint32_t last, struct sealed_block *share)
{
    size_t count = 0;
    for (uint32_t supernode = first; supernode <= last; supernode++, count = 0) {
        for (size_t i = 0; i < delivery->count; i++)
            if (is_leaf(&delivery->blocks[i]) &&
                supernode_of(map, &delivery->blocks[i]) == supernode)
                share[count++] = delivery->blocks[i];
        TRY(hand_over(delivery, map, share, count));
    }
    for (const struct sealed_block *block = delivery->blocks;
         block < delivery->blocks + delivery->count; block++) {
        if (is_leaf(block))
            continue;
        if (count && supernode_of(map, block) != supernode_of(map, share)) {
            TRY(hand_over(delivery, map, share, count));
            count = 0;
        }
        share[count++] = *block;
    }
    return hand_over(delivery, map, share, count);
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
        return hand_over(delivery, map, delivery->blocks, delivery->count);
    struct sealed_block *share = calloc(delivery->count, sizeof *share);
    status code = share ? hand_over_apart(delivery, map, first, last, share) : error_memory();
    free(share);
    return code;
}

status proxy_write(struct proxy *proxy, uint64_t generation, const struct sealed_block *blocks,
                   size_t count, uint64_t *stored_bytes)
{
    struct write_delivery delivery = {proxy->transport, blocks, count, generation, 0};
    status code = proxy_with_map(proxy, deliver, &delivery);
    *stored_bytes = delivery.stored_bytes;
    return code;
}
