#include "storaged/maintenance/forget_old_homes.h"

#include "storaged/chain/placement_check.h"
#include "storaged/chain/writer_term.h"

#include <stdlib.h>

struct trail_trim {
    struct maintained_chain *maintained;
    uint32_t term, components;
    uint32_t awaited; /* components whose trails must stay as witnesses */
};

struct trims ARRAY_OF(struct trail_trim);

static status trim_in_draft(void *context, struct map *draft)
{
    const struct trims *trims = context;
    for (const struct trail_trim *trim = trims->items; trim < trims->items + trims->count; trim++) {
        Pb__Supernode *supernode = map_find(draft, trim->maintained->chain->prefix);
        for (unsigned c = 0; supernode && supernode->term == trim->term && c < map_width(draft);
             c++) {
            if (trim->components & trim->awaited & bit(c))
                component_keep_witnesses(supernode->components[c]);
            else if (trim->components & bit(c))
                component_trim(supernode->components[c]);
        }
    }
    return OK;
}

/* The components whose disk in that term has a say on the synchrun, since it is not leaving. */
static uint32_t find_witnesses(const struct placement_check *placement, uint64_t position,
                               bool *any_silent)
{
    uint32_t witnesses = 0;
    for (unsigned c = 0; c < placement->view->width; c++) {
        uint32_t disk =
            component_disk_in(placement->supernode->components[c], position_term(position));
        if (!map_disk_serves(placement->map, disk))
            continue;
        witnesses |= bit(c);
        *any_silent |= !view_answered(placement->view, disk) ||
                       !coordinator_disk_is_up(placement->coordinator, disk);
    }
    return witnesses;
}

/* An unfinished synchrun is not rebuilt, so only the trails lead to it. They stay while its
 * recovery awaits an absent disk, because the disks that deny having it may be damaged. */
static uint32_t find_awaited(const struct placement_check *placement)
{
    const struct tail_decisions *decisions = &placement->view->decisions;
    uint32_t awaited = 0;
    for (size_t i = 0; i < decisions->count; i++) {
        bool any_silent = false;
        if (!decisions->items[i].open || decisions->items[i].tail_state != TAIL_UNFINISHED)
            continue;
        uint32_t witnesses = find_witnesses(placement, decisions->items[i].position, &any_silent);
        awaited |= any_silent ? witnesses : 0;
    }
    return awaited;
}

/* The components that have a trail, and that hold the whole chain without it. */
static status find_arrived(struct maintained_chain *maintained, bool for_write,
                           struct trail_trim *out)
{
    struct chain *chain = maintained->chain;
    struct coordinator *coordinator = chain->server->coordinator;
    struct view *view;
    TRY(chain_view(chain, for_write, &view));
    SCOPED_MAP *map = coordinator_map(coordinator);
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    struct placement_check placement = {view, map, supernode, coordinator, NULL};
    uint32_t awaited = supernode ? find_awaited(&placement) : 0;
    uint32_t due = supernode ? components_due(coordinator, supernode) : 0;
    *out = (struct trail_trim){maintained, position_term(view->newest), 0, awaited};
    status code = OK;
    for (unsigned c = 0; code == OK && c < view->width; c++) {
        bool has_arrived = false;
        if (due & bit(c) && (awaited & bit(c) ? component_needs_trail(supernode->components[c])
                                              : supernode->components[c]->n_stays > 1))
            code = placement_check_is_complete(&placement, c, &has_arrived);
        out->components |= has_arrived ? bit(c) : 0;
    }
    view_release(view);
    return code;
}

static status list_trims(const struct maintained_chains *chains, struct trims *trims, bool *busy)
{
    for (size_t i = 0; i < chains->count && !*busy; i++) {
        struct trail_trim trim;
        bool is_sound = false;
        TRY(find_arrived(chains->items[i], false, &trim));
        /* Only a view from behind the fence is sure to stay true. */
        if (trim.components)
            TRY(find_arrived(chains->items[i], true, &trim));
        if (trim.components)
            TRY(move_check_step(&trim.maintained->move_check, trim.maintained->chain,
                                trim.components, &is_sound, busy));
        if (is_sound)
            TRY(ARRAY_PUSH(trims, trim));
    }
    return OK;
}

status chains_trim(const struct server_context *server, const struct maintained_chains *chains,
                   bool *busy)
{
    struct trims trims = {0};
    status code = list_trims(chains, &trims, busy);
    *busy |= trims.count > 0;
    if (code == OK && trims.count)
        code = coordinator_change(server->coordinator, trim_in_draft, &trims);
    for (size_t i = 0; code == OK && i < trims.count; i++) {
        trims.items[i].maintained->plan.release_ns = 0;
        code = chain_survey_again(trims.items[i].maintained->chain, NO_DISK);
    }
    free(trims.items);
    return code;
}
