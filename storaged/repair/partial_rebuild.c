/* A partial rebuild saves what it can of a synchrun that can no longer be made whole. */
#include "cluster/fetch/synchrun_image.h"
#include "storaged/chain/lookup.h"
#include "storaged/chain/readback.h"
#include "storaged/chain/synchrun_writer.h"
#include "storaged/gc/replace_copies.h"
#include "storaged/repair/rebuild.h"

#include <stdlib.h>

struct partial_rebuild {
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
static status list_other_copies(struct partial_rebuild *partial, uint64_t own)
{
    const struct index_entry *entry = &partial->lookup.entry;
    for (const struct copy *copy = entry->copies.items;
         copy < entry->copies.items + entry->copies.count; copy++) {
        bool is_sound = false;
        size_t i = 0;
        while (i < partial->others.count && partial->others.items[i] != copy->position)
            i++;
        if (i == partial->others.count && copy->position != own)
            TRY(lookup_is_sound(&partial->lookup, copy, &is_sound));
        if (is_sound)
            TRY(ARRAY_PUSH(&partial->others, copy->position));
    }
    return OK;
}

static status sort_row(struct partial_rebuild *partial, const struct row *row)
{
    unsigned width = partial->image->width;
    uint8_t *slots[MAX_WIDTH];
    uint32_t sound = image_slots(partial->image, row, slots);
    unsigned other;
    TRY(lookup_load_synchrun(&partial->lookup, row->copy.position));
    /* It may have died since the image was loaded, and its children with it. */
    if (ranges_cover(&partial->lookup.condemned, row->copy.offset) ||
        ranges_cover(&partial->lookup.dead, row->copy.offset))
        return OK;
    TRY(lookup_other_copy(&partial->lookup, row, &other));
    if (count_bits(sound) < width - row->copy.redundancy) {
        struct range range = {row->copy.offset, row->copy.offset + slot_size(&row->copy, width)};
        TRY(other ? list_other_copies(partial, row->copy.position) : OK);
        return other ? ARRAY_PUSH(&partial->dead, range) : OK;
    }
    bool is_kept = view_counts(partial->lookup.view, row->copy.position);
    if (other >= row->copy.redundancy || (is_kept && sound == low_bits(width)))
        return OK;
    uint8_t *out = buffer_extend(&partial->sealed, fragments_joined_size(&row->copy, width));
    fragments_join(&partial->plan, &row->copy, width, sound, slots, out);
    return ARRAY_PUSH(&partial->blocks, ((struct sealed_block){row->address,
                                                               row->copy.redundancy,
                                                               {out, row->copy.size},
                                                               row->pointers,
                                                               row->key,
                                                               row->copy.is_delta}));
}

/* Reads back each other copy that has let a row count as dead. Damage that is found is noted. */
static status confirm_other_copies(struct partial_rebuild *partial, bool *are_sound)
{
    const struct view *view = partial->lookup.view;
    *are_sound = true;
    for (size_t i = 0; i < partial->others.count; i++) {
        uint64_t position = partial->others.items[i];
        const struct server_context *server = partial->lookup.server;
        uint32_t sound;
        TRY(readback_synchrun(server, view, position, &sound));
        *are_sound &= sound == view_holders(view, server->coordinator, position, NULL);
    }
    return OK;
}

static status run(struct partial_rebuild *partial, struct chain *chain)
{
    const struct image *image = partial->image;
    uint64_t position = image->header.id.position;
    if (view_has_refuted(partial->lookup.view, position) &&
        view_has_given_up(partial->lookup.view, position)) {
        TRY(ARRAY_PUSH(&partial->dead, WHOLE_RANGE));
        return chain_record_synchrun_dead(chain, position);
    }
    /* All at once, so that the blocks do not move. */
    if (!buffer_reserve(&partial->sealed, (size_t)image->header.column_size * image->width))
        return error_memory();
    struct row row;
    for (struct rows rows = image_rows(image); rows_next(&rows, &row);)
        TRY(sort_row(partial, &row));
    status code = chain_write_again(chain, partial->generation, partial->blocks.items,
                                    partial->blocks.count, &(uint64_t){0});
    /* A root that the chain passed over may have lost its key to another. */
    if (code != OK && code != ERR_EXISTS)
        return code;
    bool are_sound;
    TRY(confirm_other_copies(partial, &are_sound));
    partial->dead.count = are_sound ? partial->dead.count : 0;
    ranges_normalise(&partial->dead);
    return partial->dead.count ? chain_record_deaths(chain, position, &partial->dead) : OK;
}

status chain_rebuild_partial(struct chain *chain, const struct image *image, bool *is_recorded_dead)
{
    struct partial_rebuild partial = {.image = image};
    *is_recorded_dead = false;
    if (!image->has_table)
        return OK;
    status code = lookup_open(&partial.lookup, chain, true);
    SCOPED_MAP *map = coordinator_map(chain->server->coordinator);
    partial.generation = map_gc(map)->generation;
    lookup_as_of(&partial.lookup, map, partial.generation);
    if (code == OK)
        code = run(&partial, chain);
    *is_recorded_dead = code == OK && partial.dead.count;
    lookup_end(&partial.lookup);
    buffer_free(&partial.sealed);
    free(partial.blocks.items);
    free(partial.dead.items);
    free(partial.others.items);
    return code;
}
