#include "storaged/repair/health.h"

#include "cluster/map/failure_margin.h"
#include "storaged/chain/lookup.h"
#include "storaged/chain/placement_check.h"
#include "storaged/repair/health_totals.h"
#include "storaged/repair/recode.h"

struct assessment {
    struct lookup lookup;
    const struct map *map;
    const Pb__Supernode *supernode;
    struct chain_health *out;
    struct chain_health *health; /* that is being added to */
    struct health_totals totals;
    bool extends_totals; /* they cover all that has been visited */
    bool has_read_rows;  /* of the synchrun in hand */
    uint64_t last;       /* the last synchrun visited that counts as written */
    uint32_t away;       /* components that a disk which is out of reach may hold */
    uint32_t disks[MAX_WIDTH];
    struct buffer metadata;
};

static bool decodes(const struct assessment *assessment, uint32_t components, unsigned redundancy)
{
    return count_bits(components) >= assessment->lookup.view->width - redundancy;
}

/* Lowers a class's margin to that of some blocks which decode. */
static void lower_margin(struct assessment *assessment, uint32_t components, unsigned redundancy)
{
    unsigned needed = assessment->lookup.view->width - redundancy;
    struct class_health found = {0};
    for (unsigned domain = 0; domain < DOMAIN_COUNT; domain++)
        found.fatal[domain] =
            margin_fatal_count(assessment->map, assessment->disks, components, needed, domain);
    class_health_add(&assessment->health->classes[redundancy], &found);
}

static void count_losses(struct assessment *assessment, uint64_t blocks, bool may_return)
{
    assessment->health->lost_blocks += blocks;
    assessment->health->unavailable_blocks += may_return ? blocks : 0;
}

static status assess_row(struct assessment *assessment, const struct row *row)
{
    struct lookup *lookup = &assessment->lookup;
    uint32_t components;
    unsigned other;
    TRY(lookup_fragments(lookup, &row->copy, &components));
    if (ranges_cover(&lookup->dead, row->copy.offset))
        return OK;
    TRY(lookup_other_copy(lookup, row, &other));
    if (decodes(assessment, components, row->copy.redundancy)) {
        if (other < row->copy.redundancy ||
            lookup->entry.copies.items[0].position == row->copy.position)
            lower_margin(assessment, components, row->copy.redundancy);
        return OK;
    }
    /* A block that was written again is not lost, and one with several lost copies counts once. */
    struct presence presence;
    TRY(lookup_presence(lookup, &row->address, &presence));
    const struct copy *newest =
        lookup->entry.copies.count ? lookup->entry.copies.items : &row->copy;
    bool is_lost =
        (row->copy.is_delta ? presence.state : presence.whole_state) < PRESENCE_READABLE &&
        (newest->is_delta != row->copy.is_delta || newest->position == row->copy.position ||
         view_tail_state(lookup->view, newest->position, 0) != TAIL_KEPT);
    count_losses(assessment, is_lost,
                 decodes(assessment, components | assessment->away, row->copy.redundancy));
    return OK;
}

static status assess_rows(struct assessment *assessment, const struct summary *summary)
{
    struct lookup *lookup = &assessment->lookup;
    struct record_header header;
    struct slice table;
    assessment->has_read_rows = true;
    status code = read_metadata(lookup->server, lookup->view, summary->position,
                                &assessment->metadata, &header, &table);
    if (code == ERR_MISSING) {
        count_losses(assessment, summary->row_count, assessment->away);
        return OK;
    }
    TRY(code);
    struct row row;
    for (struct rows rows = rows_of(&header, table); rows_next(&rows, &row);)
        TRY(assess_row(assessment, &row));
    return OK;
}

static bool stood_in(const Pb__Component *component, uint32_t disk)
{
    for (size_t i = component->n_stays; i--;)
        if (component->stays[i]->disk == disk)
            return component->stays[i]->standing_in_since_ns != 0;
    return false;
}

/* Finds the disk that counts for each component, and adds up what has yet to reach its home. */
static void assess_places(struct assessment *assessment, const struct summary *summary,
                          bool can_rebuild)
{
    const struct view *view = assessment->lookup.view;
    struct coordinator *coordinator = assessment->lookup.server->coordinator;
    struct chain_health *health = assessment->health;
    struct class_health *weakest =
        &health->classes[__builtin_ctz(summary->classes | bit(view->width - 1))];
    uint32_t holders = view_holders(view, coordinator, summary->position, assessment->disks);
    uint32_t places[MAX_WIDTH];
    uint32_t is_placed = placement_check_find(
        &(struct placement_check){view, assessment->map, assessment->supernode, coordinator, NULL},
        summary->position, places);
    for (unsigned c = 0; c < view->width; c++) {
        const Pb__Component *component = assessment->supernode->components[c];
        const Pb__Stay *home = component_last_stay(component);
        bool is_up = coordinator_disk_is_up(coordinator, places[c]);
        if (is_placed & bit(c) && is_up) {
            assessment->disks[c] = places[c];
            continue;
        }
        /* What a home lacks may be in an overflow container on a disk that is away. */
        if (is_up && !assessment->supernode->may_overflow && view_answered(view, home->disk) &&
            summary->position < view->newest &&
            home->first_term <= position_term(summary->position) &&
            view_tail_state(view, summary->position, 0) == TAIL_KEPT)
            health->stale_homes |= bit(c);
        if (!(holders & bit(c))) {
            weakest->missing_bytes += can_rebuild ? summary->record_size : 0;
            continue;
        }
        /* What a full or read-only disk has stays there, while another stands in for it. */
        if (home->standing_in_since_ns && assessment->disks[c] == component_own_home(component))
            continue;
        weakest->moving_bytes += summary->record_size;
        if (summary->classes && stood_in(component, assessment->disks[c]))
            health->stranded_bytes += summary->record_size;
    }
}

static status assess_blocks(struct assessment *assessment, const struct summary *summary)
{
    struct lookup *lookup = &assessment->lookup;
    TRY(lookup_load_synchrun(lookup, summary->position));
    bool is_void =
        ranges_are_whole(&lookup->dead) || view_has_refuted(lookup->view, summary->position);
    uint32_t holders = lookup->holders, classes = is_void ? 0 : summary->classes;
    bool is_sound = !classes || (decodes(assessment, holders, (unsigned)__builtin_ctz(classes)) &&
                                 !lookup_has_lost_table(lookup));
    if (classes || !summary->classes)
        assess_places(assessment, summary, is_sound && classes);
    for (size_t i = 0; i < lookup->damages.count; i++) {
        const struct damage *damage = &lookup->damages.items[i];
        unsigned redundancy = damage->copy.redundancy;
        if (ranges_cover(&lookup->dead, damage->copy.offset) || !classes)
            continue;
        if (!copy_is_metadata(&damage->copy) &&
            !decodes(assessment, holders & ~damage->components, redundancy)) {
            is_sound = false;
            continue;
        }
        if (!copy_is_metadata(&damage->copy))
            lower_margin(assessment, holders & ~damage->components, redundancy);
        assessment->health->classes[redundancy].missing_bytes +=
            (uint64_t)slot_size(&damage->copy, lookup->view->width) *
            count_bits(holders & damage->components);
    }
    if (recode_is_due(assessment->map, lookup->view, summary) && classes)
        assessment->health
            ->classes[__builtin_ctz(classes & map_settings(assessment->map)->outgrown_classes)]
            .recode_bytes += (uint64_t)summary->record_size * lookup->view->width;
    /* Its weak blocks may all be dead, while stronger ones live on. */
    bool may_mislead =
        lookup->dead.count && classes & low_bits(map_settings(assessment->map)->redundancy);
    if (!is_sound || may_mislead)
        return assess_rows(assessment, summary);
    for (; classes; classes &= classes - 1)
        lower_margin(assessment, holders, (unsigned)__builtin_ctz(classes));
    return OK;
}

static void add_health(struct chain_health *sum, const struct chain_health *part)
{
    chain_health_add(sum, part);
    sum->stale_homes |= part->stale_homes;
}

/* Adds a synchrun to the report, and to the totals if they have come so far. */
static status add_synchrun(struct assessment *assessment, const struct summary *summary)
{
    struct health_totals *totals = &assessment->totals;
    struct chain_health part = {0};
    assessment->health = &part;
    assessment->has_read_rows = false;
    status code = assess_blocks(assessment, summary);
    assessment->health = assessment->out;
    TRY(code);
    add_health(assessment->out, &part);

    bool is_exception = assessment->has_read_rows || assessment->lookup.damages.count;
    /* The newest synchrun is judged more leniently than it will be once it has a successor. */
    assessment->extends_totals &=
        summary->position < assessment->lookup.view->newest &&
        (!is_exception || totals->exception_count < TOTALS_MOST_EXCEPTIONS);
    if (!assessment->extends_totals)
        return OK;
    if (is_exception)
        totals->exceptions[totals->exception_count++] = summary->position;
    else
        add_health(&totals->sum, &part);
    totals->position = summary->position;
    return OK;
}

static status assess_synchrun(void *context, const struct summary *summary, bool *stop)
{
    struct assessment *assessment = context;
    *stop = summary->position >= assessment->lookup.view->newest;
    if (!view_counts(assessment->lookup.view, summary->position))
        return OK;
    /* Nobody has even the table of what came before. Records without blocks lose nothing, but
     * there is no telling which it was. */
    if (summary->previous > assessment->last) {
        TRY(lookup_load_synchrun(&assessment->lookup, summary->previous));
        count_losses(assessment, !ranges_are_whole(&assessment->lookup.dead), assessment->away);
        /* The index may yet learn of it. */
        assessment->extends_totals = false;
    }
    assessment->last = summary->position;
    return add_synchrun(assessment, summary);
}

static status assess_from_totals(struct assessment *assessment)
{
    const struct health_totals *totals = &assessment->totals;
    struct index *index = assessment->lookup.server->index;
    struct prefix prefix = assessment->lookup.view->prefix;
    add_health(assessment->out, &totals->sum);
    for (size_t i = 0; i < totals->exception_count; i++) {
        struct summary summary;
        TRY(index_nearest(index, prefix, totals->exceptions[i], WALK_FORWARDS, &summary));
        if (summary.position == totals->exceptions[i])
            TRY(assess_blocks(assessment, &summary));
    }
    assessment->last = totals->position;
    return index_walk(index, prefix, totals->position + 1, WALK_FORWARDS, assess_synchrun,
                      assessment);
}

static status assess_chain(struct assessment *assessment)
{
    const struct lookup *lookup = &assessment->lookup;
    SCOPED_BUFFER basis = {0};
    SCOPED_BUFFER basis_after = {0};
    bool has_totals = assessment->extends_totals = lookup->view->series != 0;
    if (has_totals) {
        TRY(health_totals_basis(lookup, assessment->map, &basis));
        health_totals_recall(lookup->chain, buffer_slice(&basis), &assessment->totals);
    }
    assessment->away =
        view_components_away(lookup->view, assessment->map, lookup->server->coordinator);
    TRY(assess_from_totals(assessment));
    /* A walk during which the basis changed has added up unlike things. */
    if (!has_totals || health_totals_basis(lookup, assessment->map, &basis_after) != OK ||
        slice_compare(buffer_slice(&basis), buffer_slice(&basis_after)) != 0)
        return OK;
    return health_totals_keep(lookup->chain, buffer_slice(&basis), &assessment->totals);
}

status chain_assess(struct transport *transport, struct prefix prefix, Pb__ChainQuery query,
                    struct chain_health *out)
{
    struct chain *chain;
    TRY(chain_of_call(transport, prefix, &chain));
    const struct server_context *server = chain->server;
    *out = (struct chain_health){.disks_away = coordinator_count_away(server->coordinator)};
    struct assessment assessment = {.out = out, .health = out};
    status code = lookup_open_for(&assessment.lookup, chain, query);
    const struct view *view = assessment.lookup.view;
    SCOPED_MAP *map = coordinator_map(server->coordinator);
    assessment.map = map;
    assessment.supernode = map_find(map, chain->prefix);
    out->map_version = map_version(map);
    bool whole = false;
    if (code == OK && !assessment.supernode)
        code = chain_is_gone(chain->server);
    if (code == OK && query.losses_only && !assessment.lookup.any_damage)
        code = view_is_whole(view, server->coordinator, &whole);
    if (code == OK && !whole)
        code = assess_chain(&assessment);
    lookup_end(&assessment.lookup);
    buffer_free(&assessment.metadata);
    return code;
}

struct synchrun_listing {
    struct lookup lookup;
    struct positions *out;
    uint32_t left;
};

static status list_synchrun(void *context, const struct summary *summary, bool *stop)
{
    struct synchrun_listing *listing = context;
    TRY(lookup_load_synchrun(&listing->lookup, summary->position));
    if (!view_counts(listing->lookup.view, summary->position) ||
        ranges_are_whole(&listing->lookup.dead))
        return OK;
    *stop = --listing->left == 0;
    return ARRAY_PUSH(listing->out, summary->position);
}

status chain_list_synchruns(struct transport *transport, struct prefix prefix, uint64_t after,
                            uint32_t limit, struct positions *out)
{
    struct chain *chain;
    TRY(chain_of_call(transport, prefix, &chain));
    if (limit == 0 || after == UINT64_MAX)
        return OK;
    struct synchrun_listing listing = {.out = out, .left = limit};
    status code = lookup_open(&listing.lookup, chain, false);
    if (code == OK)
        code = index_walk(chain->server->index, chain->prefix, after + 1, WALK_FORWARDS,
                          list_synchrun, &listing);
    lookup_end(&listing.lookup);
    return code;
}
