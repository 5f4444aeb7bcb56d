#include "cluster/fetch/harvest.h"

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

status harvest_add(struct harvest *harvest, const struct image *image, const struct row *row,
                   uint8_t **sealed)
{
    uint8_t *slots[MAX_WIDTH];
    uint32_t sound = image_slots(image, row, slots);
    size_t size = fragments_joined_size(&row->copy, image->width);
    *sealed = NULL;
    if (count_bits(sound) < image->width - row->copy.redundancy)
        return OK;
    TRY(ARRAY_RESERVE(&harvest->blocks, 1));
    TRY(ARRAY_RESERVE(&harvest->memory, 1));
    if (!(*sealed = malloc(size + row->pointers.size + row->key.size)))
        return error_memory();
    fragments_join(&harvest->plan, &row->copy, image->width, sound, slots, *sealed);
    uint8_t *rest = *sealed + size;
    struct slice pointers = keep(&rest, row->pointers), key = keep(&rest, row->key);
    harvest->memory.items[harvest->memory.count++] = *sealed;
    harvest->blocks.items[harvest->blocks.count++] = (struct sealed_block){
        row->address, row->copy.redundancy, {*sealed, row->copy.size}, pointers,
        key,          row->copy.is_delta};
    harvest->bytes += row->copy.size;
    harvest->width = image->width;
    return OK;
}

void harvest_drop_last(struct harvest *harvest)
{
    harvest->bytes -= harvest->blocks.items[--harvest->blocks.count].sealed.size;
    free(harvest->memory.items[--harvest->memory.count]);
}

static void empty(struct harvest *harvest)
{
    while (harvest->blocks.count)
        harvest_drop_last(harvest);
}

/* A synchrun holds one copy of a block, and a block may have come as a delta and whole too. */
static bool has_twin(const struct sealed_block *blocks, size_t index)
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
           !blocks[count].key.size && !has_twin(blocks, count))
        bytes += synchrun_cost(&blocks[count++], width);
    return count;
}

status harvest_deliver(struct harvest *harvest, struct transport *transport, struct prefix prefix,
                       uint64_t generation)
{
    status code = OK;
    for (size_t first = 0, count; code == OK && first < harvest->blocks.count; first += count) {
        const struct sealed_block *blocks = harvest->blocks.items + first;
        count = count_together(blocks, harvest->blocks.count - first, harvest->width);
        code = transport->ops->replace(transport, prefix, generation, blocks, count);
    }
    empty(harvest);
    return code;
}

void harvest_free(struct harvest *harvest)
{
    empty(harvest);
    free(harvest->blocks.items);
    free(harvest->memory.items);
}
