#include "cluster/fetch/live_blocks.h"

#include <stdlib.h>
#include <string.h>

enum {
    DELIVERY_BLOCKS = 4096,
    DELIVERY_BYTES = 6 << 20 /* and one more block, which leaves a message room to spare */
};

static struct slice keep(uint8_t **at, struct slice bytes)
{
    if (bytes.size)
        memcpy(*at, bytes.data, bytes.size);
    *at += bytes.size;
    return (struct slice){*at - bytes.size, bytes.size};
}

status live_blocks_add(struct live_blocks *live_blocks, const struct image *image,
                       const struct row *row, uint8_t **sealed)
{
    uint8_t *slots[MAX_WIDTH];
    uint32_t sound = image_slots(image, row, slots);
    size_t size = fragments_joined_size(&row->copy, image->width);
    *sealed = NULL;
    if (count_bits(sound) < image->width - row->copy.redundancy)
        return OK;
    TRY(ARRAY_RESERVE(&live_blocks->blocks, 1));
    TRY(ARRAY_RESERVE(&live_blocks->memory, 1));
    if (!(*sealed = malloc(size + row->pointers.size + row->key.size)))
        return error_memory();
    fragments_join(&live_blocks->plan, &row->copy, image->width, sound, slots, *sealed);
    uint8_t *rest = *sealed + size;
    struct slice pointers = keep(&rest, row->pointers), key = keep(&rest, row->key);
    live_blocks->memory.items[live_blocks->memory.count++] = *sealed;
    live_blocks->blocks.items[live_blocks->blocks.count++] = (struct sealed_block){
        row->address, row->copy.redundancy, {*sealed, row->copy.size}, pointers,
        key,          row->copy.is_delta};
    live_blocks->bytes += row->copy.size;
    live_blocks->width = image->width;
    return OK;
}

void live_blocks_drop_last(struct live_blocks *live_blocks)
{
    live_blocks->bytes -= live_blocks->blocks.items[--live_blocks->blocks.count].sealed.size;
    free(live_blocks->memory.items[--live_blocks->memory.count]);
}

static void empty(struct live_blocks *live_blocks)
{
    while (live_blocks->blocks.count)
        live_blocks_drop_last(live_blocks);
}

/* A synchrun holds one copy of a block, and a block may have come as a delta and whole too. */
static bool has_spare(const struct sealed_block *blocks, size_t index)
{
    for (size_t i = 0; i < index; i++)
        if ((blocks[i].is_delta || blocks[index].is_delta) &&
            address_equal(&blocks[i].address, &blocks[index].address))
            return true;
    return false;
}

static size_t count_together(const struct sealed_block *blocks, size_t left, unsigned width)
{
    size_t count = 1, bytes = synchrun_cost(blocks, width);
    while (count < MIN(left, DELIVERY_BLOCKS) && bytes < DELIVERY_BYTES && !blocks->key.size &&
           !blocks[count].key.size && !has_spare(blocks, count))
        bytes += synchrun_cost(&blocks[count++], width);
    return count;
}

status live_blocks_deliver(struct live_blocks *live_blocks, struct transport *transport,
                           struct prefix prefix, uint64_t generation)
{
    status code = OK;
    for (size_t first = 0, count; code == OK && first < live_blocks->blocks.count; first += count) {
        const struct sealed_block *blocks = live_blocks->blocks.items + first;
        count = count_together(blocks, live_blocks->blocks.count - first, live_blocks->width);
        code = transport->chain->replace(transport, prefix, generation, blocks, count);
    }
    empty(live_blocks);
    return code;
}

void live_blocks_free(struct live_blocks *live_blocks)
{
    empty(live_blocks);
    free(live_blocks->blocks.items);
    free(live_blocks->memory.items);
}
