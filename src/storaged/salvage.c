#include "storaged/sweep.h"

#include "storaged/chain.h"
#include "storaged/image.h"

#include <stdlib.h>

struct salvage {
    const struct image *image;
    struct lookup lookup;
    struct ec_plan plan;
    struct buffer sealed;
    struct ARRAY_OF(struct sealed_block) blocks;
    struct ranges dead;
};

static status sort_row(struct salvage *salvage, const struct row *row)
{
    unsigned width = salvage->image->width;
    uint8_t *slots[MAX_WIDTH];
    uint32_t sound = image_slots(salvage->image, row, slots);
    unsigned other;
    TRY(lookup_other_copy(&salvage->lookup, row, &other));
    if (count_bits(sound) < width - row->copy.redundancy) {
        struct range range = {row->copy.offset, row->copy.offset + slot_size(&row->copy, width)};
        return other ? ARRAY_PUSH(&salvage->dead, range) : OK;
    }
    bool is_kept = view_counts(salvage->lookup.view, row->copy.position);
    if (other >= row->copy.redundancy || (is_kept && sound == low_bits(width)))
        return OK;
    uint8_t *out = buffer_extend(&salvage->sealed, fragments_joined_size(&row->copy, width));
    fragments_join(&salvage->plan, &row->copy, width, sound, slots, out);
    return ARRAY_PUSH(
        &salvage->blocks,
        ((struct sealed_block){
            row->address, row->copy.redundancy, {out, row->copy.size}, row->pointers, row->key}));
}

static status run(struct salvage *salvage, struct chain *chain)
{
    const struct image *image = salvage->image;
    /* All at once, so that the blocks do not move. */
    if (!buffer_reserve(&salvage->sealed, (size_t)image->header.column_size * image->width))
        return error_memory();
    struct row row;
    for (struct rows rows = image_rows(image); rows_next(&rows, &row);)
        TRY(sort_row(salvage, &row));
    status code = chain_write_again(chain, salvage->blocks.items, salvage->blocks.count);
    /* A root that the chain passed over may have lost its key to another. */
    if (code != OK && code != ERR_EXISTS)
        return code;
    if (salvage->dead.count == 0)
        return OK;
    struct buffer table = {0};
    ranges_normalise(&salvage->dead);
    deaths_put(&table, image->header.id.position, &salvage->dead);
    code = buffer_status(&table);
    if (code == OK)
        code = chain_record(chain, RECORD_DEATHS, buffer_slice(&table));
    buffer_free(&table);
    return code;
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
    if (code == OK)
        code = run(&salvage, chain);
    *buried = code == OK && salvage.dead.count;
    lookup_end(&salvage.lookup);
    buffer_free(&salvage.sealed);
    free(salvage.blocks.items);
    free(salvage.dead.items);
    return code;
}
