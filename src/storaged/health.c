/* Health, from who holds which synchrun and from the damage noted. Tables are read only to name
 * the blocks of a synchrun that does not decode, and data never. */
#include "storaged/chain.h"

#include "overlay/placement.h"

struct assessment {
    struct lookup lookup;
    const struct map *map;
    struct chain_health *health;
    uint64_t last; /* the last synchrun of the chain proper that was visited */
    uint32_t disks[MAX_WIDTH];
    struct buffer head;
};

/* Lowers the margin to that of some blocks. False if they do not decode. */
static bool weigh(struct assessment *assessment, uint32_t components, unsigned redundancy)
{
    struct chain_health *health = assessment->health;
    unsigned needed = assessment->lookup.view->width - redundancy;
    if (count_bits(components) < needed)
        return false;
    uint32_t disks =
        placement_fatal_count(assessment->map, assessment->disks, components, needed, false);
    uint32_t nodes =
        placement_fatal_count(assessment->map, assessment->disks, components, needed, true);
    health->fatal_disks = MIN(health->fatal_disks, disks);
    health->fatal_nodes = MIN(health->fatal_nodes, nodes);
    return true;
}

/* A block that was written again since is not lost. */
static status count_lost(struct assessment *assessment, const struct summary *summary)
{
    struct lookup *lookup = &assessment->lookup;
    struct record_header header;
    struct slice table;
    status code = read_head(&lookup->chain->storage->around, lookup->view, summary->position,
                            &assessment->head, &header, &table);
    if (code == ERR_MISSING) {
        assessment->health->lost_blocks += summary->row_count;
        return OK;
    }
    TRY(code);
    struct row row;
    for (struct rows rows = rows_of(&header, table); rows_next(&rows, &row);) {
        struct presence presence;
        TRY(lookup_presence(lookup, &row.address, &presence));
        /* A block with several lost copies counts at its newest. */
        assessment->health->lost_blocks +=
            presence.state < PRESENCE_READABLE && lookup->entry.copies.count &&
            (lookup->entry.copies.items[0].position == summary->position ||
             view_verdict(lookup->view, lookup->entry.copies.items[0].position, 0) != VERDICT_KEPT);
    }
    return OK;
}

static status assess_blocks(struct assessment *assessment, const struct summary *summary)
{
    struct lookup *lookup = &assessment->lookup;
    const struct surroundings *around = &lookup->chain->storage->around;
    unsigned width = lookup->view->width;
    uint32_t holders =
        view_holders(lookup->view, around->coordinator, summary->position, assessment->disks);
    bool decodes = weigh(assessment, holders, (unsigned)__builtin_ctz(summary->classes));
    if (decodes)
        assessment->health->pending_bytes +=
            (uint64_t)(width - count_bits(holders)) * summary->record_size;

    uint32_t ignored;
    TRY(lookup_fragments(lookup, &(struct copy){.position = summary->position}, &ignored));
    for (size_t i = 0; i < lookup->damages.count; i++) {
        const struct damage *damage = &lookup->damages.items[i];
        if (weigh(assessment, holders & ~damage->components, damage->copy.redundancy))
            assessment->health->pending_bytes += (uint64_t)slot_size(&damage->copy, width) *
                                                 count_bits(holders & damage->components);
        else
            decodes = false;
    }
    return decodes ? OK : count_lost(assessment, summary);
}

/* Whether a synchrun may hold something that was acknowledged. */
static bool counts(const struct view *view, uint64_t position)
{
    return view_verdict(view, position, 0) <= VERDICT_DOUBT &&
           !(view->tail_abandoned && position == view->newest);
}

static status assess_synchrun(void *context, const struct summary *summary, bool *stop)
{
    struct assessment *assessment = context;
    *stop = summary->position >= assessment->lookup.view->newest;
    if (!counts(assessment->lookup.view, summary->position))
        return OK;
    /* Nobody has even the table of what came before. Records without blocks lose nothing, but
     * there is no telling which it was. */
    assessment->health->lost_blocks += summary->previous > assessment->last;
    assessment->last = summary->position;
    return summary->classes ? assess_blocks(assessment, summary) : OK;
}

status chain_assess(struct chain *chain, bool losses_only, struct chain_health *out)
{
    const struct surroundings *around = &chain->storage->around;
    *out = (struct chain_health){.fatal_disks = UINT32_MAX, .fatal_nodes = UINT32_MAX};
    struct view *view;
    TRY(chain_view(chain, false, &view));
    struct map *map = coordinator_map(around->coordinator);
    struct assessment assessment = {.map = map, .health = out};
    bool whole = false;
    status code = lookup_begin(&assessment.lookup, chain, view);
    if (code == OK && losses_only && !assessment.lookup.any_damage)
        code = view_is_whole(view, around->coordinator, &whole);
    if (code == OK && !whole)
        code = index_walk(around->index, chain->prefix, 0, WALK_FORWARDS, assess_synchrun,
                          &assessment);
    lookup_end(&assessment.lookup);
    buffer_free(&assessment.head);
    map_release(map);
    return code;
}

struct listing {
    const struct view *view;
    struct positions *out;
    uint32_t left;
};

static status list_synchrun(void *context, const struct summary *summary, bool *stop)
{
    struct listing *listing = context;
    if (!counts(listing->view, summary->position))
        return OK;
    *stop = --listing->left == 0;
    return ARRAY_PUSH(listing->out, summary->position);
}

status chain_list_synchruns(struct chain *chain, uint64_t after, uint32_t limit,
                            struct positions *out)
{
    if (limit == 0 || after == UINT64_MAX)
        return OK;
    struct view *view;
    TRY(chain_view(chain, false, &view));
    status code = index_walk(chain->storage->around.index, chain->prefix, after + 1, WALK_FORWARDS,
                             list_synchrun, &(struct listing){view, out, limit});
    view_release(view);
    return code;
}
