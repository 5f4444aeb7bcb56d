#include "storaged/repair/sweep.h"

#include "cluster/fetch/image.h"
#include "storaged/chain/chain.h"
#include "storaged/chain/readback.h"

#include <stdlib.h>

struct salvage {
    const struct image *image;
    struct lookup lookup;
    uint64_t generation; /* it writes as a job that opens now would */
    struct ec_plan plan;
    struct buffer sealed;
    struct ARRAY_OF(struct sealed_block) blocks;
    struct ranges dead;
    struct positions others; /* of the copies that stand for those */
};

/* Of the block that was looked up last. */
static status list_other_copies(struct salvage *salvage, uint64_t own)
{
    const struct entry *entry = &salvage->lookup.entry;
    for (const struct copy *copy = entry->copies.items;
         copy < entry->copies.items + entry->copies.count; copy++) {
        bool is_sound = false;
        size_t i = 0;
        while (i < salvage->others.count && salvage->others.items[i] != copy->position)
            i++;
        if (i == salvage->others.count && copy->position != own)
            TRY(lookup_is_sound(&salvage->lookup, copy, &is_sound));
        if (is_sound)
            TRY(ARRAY_PUSH(&salvage->others, copy->position));
    }
    return OK;
}

static status sort_row(struct salvage *salvage, const struct row *row)
{
    unsigned width = salvage->image->width;
    uint8_t *slots[MAX_WIDTH];
    uint32_t sound = image_slots(salvage->image, row, slots);
    unsigned other;
    TRY(lookup_turn_to(&salvage->lookup, row->copy.position));
    /* It may have died since the image was loaded, and its children with it. */
    if (ranges_cover(&salvage->lookup.condemned, row->copy.offset) ||
        ranges_cover(&salvage->lookup.dead, row->copy.offset))
        return OK;
    TRY(lookup_other_copy(&salvage->lookup, row, &other));
    if (count_bits(sound) < width - row->copy.redundancy) {
        struct range range = {row->copy.offset, row->copy.offset + slot_size(&row->copy, width)};
        TRY(other ? list_other_copies(salvage, row->copy.position) : OK);
        return other ? ARRAY_PUSH(&salvage->dead, range) : OK;
    }
    bool is_kept = view_counts(salvage->lookup.view, row->copy.position);
    if (other >= row->copy.redundancy || (is_kept && sound == low_bits(width)))
        return OK;
    uint8_t *out = buffer_extend(&salvage->sealed, fragments_joined_size(&row->copy, width));
    fragments_join(&salvage->plan, &row->copy, width, sound, slots, out);
    return ARRAY_PUSH(&salvage->blocks, ((struct sealed_block){row->address,
                                                               row->copy.redundancy,
                                                               {out, row->copy.size},
                                                               row->pointers,
                                                               row->key,
                                                               row->copy.is_delta}));
}

/* Reads back each other copy that has let a row count as dead. Damage that is found is noted. */
static status confirm_other_copies(struct salvage *salvage, bool *are_sound)
{
    const struct view *view = salvage->lookup.view;
    *are_sound = true;
    for (size_t i = 0; i < salvage->others.count; i++) {
        uint64_t position = salvage->others.items[i];
        struct surroundings *around = &salvage->lookup.chain->storage->around;
        uint32_t sound;
        TRY(readback_synchrun(around, view, position, &sound));
        *are_sound &= sound == view_holders(view, around->coordinator, position, NULL);
    }
    return OK;
}

static status run(struct salvage *salvage, struct chain *chain)
{
    const struct image *image = salvage->image;
    uint64_t position = image->header.id.position;
    if (view_has_refuted(salvage->lookup.view, position) &&
        view_has_given_up(salvage->lookup.view, position)) {
        TRY(ARRAY_PUSH(&salvage->dead, WHOLE_RANGE));
        return chain_bury_whole(chain, position);
    }
    /* All at once, so that the blocks do not move. */
    if (!buffer_reserve(&salvage->sealed, (size_t)image->header.column_size * image->width))
        return error_memory();
    struct row row;
    for (struct rows rows = image_rows(image); rows_next(&rows, &row);)
        TRY(sort_row(salvage, &row));
    status code = chain_write_again(chain, salvage->generation, salvage->blocks.items,
                                    salvage->blocks.count, &(uint64_t){0});
    /* A root that the chain passed over may have lost its key to another. */
    if (code != OK && code != ERR_EXISTS)
        return code;
    bool are_sound;
    TRY(confirm_other_copies(salvage, &are_sound));
    salvage->dead.count = are_sound ? salvage->dead.count : 0;
    ranges_normalise(&salvage->dead);
    return salvage->dead.count ? chain_bury(chain, position, &salvage->dead) : OK;
}

status chain_salvage(struct chain *chain, const struct image *image, bool *buried)
{
    struct salvage salvage = {.image = image};
    struct view *view;
    *buried = false;
    if (!image->has_table)
        return OK;
    TRY(chain_view(chain, true, &view));
    status code = lookup_begin(&salvage.lookup, chain, view);
    struct map *map = coordinator_map(chain->storage->around.coordinator);
    salvage.generation = map->pb->generation;
    lookup_as_of(&salvage.lookup, map, salvage.generation);
    map_release(map);
    if (code == OK)
        code = run(&salvage, chain);
    *buried = code == OK && salvage.dead.count;
    lookup_end(&salvage.lookup);
    buffer_free(&salvage.sealed);
    free(salvage.blocks.items);
    free(salvage.dead.items);
    free(salvage.others.items);
    return code;
}
