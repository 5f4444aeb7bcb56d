#include "storaged/repair/rebuild_plan.h"

#include "cluster/map/failure_margin.h"
#include "storaged/chain/lookup.h"
#include "storaged/chain/placement_check.h"

static const int64_t review_pause_ns = 60 * SECOND_NS;

struct planning_pass {
    struct rebuild_plan *plan;
    struct lookup lookup;
    struct map *map;
    const Pb__Supernode *supernode;
    enum domain domain; /* the widest */
    bool has_trail;
    /* NULL for the first pass, which only adds up. */
    struct rebuild_items *out;
    uint64_t bytes_left;
};

uint32_t components_due(struct coordinator *coordinator, const Pb__Supernode *supernode)
{
    uint32_t due = 0;
    for (unsigned c = 0; c < supernode->n_components; c++) {
        const Pb__Stay *home = component_last_stay(supernode->components[c]);
        if (!home->standing_in_since_ns && coordinator_disk_is_up(coordinator, home->disk))
            due |= bit(c);
    }
    return due;
}

/* How many more of these fragments may be lost, or 0 if one failure would take more than that. */
static int margin_of(const struct planning_pass *pass, uint64_t position, uint32_t sound,
                     int needed)
{
    const struct server_context *server = pass->lookup.server;
    int margin = (int)count_bits(sound) - needed;
    uint32_t disks[MAX_WIDTH];
    if (margin <= 0 || count_bits(sound) == pass->lookup.view->width)
        return margin;
    sound &= view_holders(pass->lookup.view, server->coordinator, position, disks);
    return margin_fatal_count(pass->map, disks, sound, (unsigned)needed, pass->domain) > 1 ? margin
                                                                                           : 0;
}

/* An orphan is not rebuilt. It is repaired where it lies, since damage keeps its container from
 * being rewritten, and its blocks are written anew before its trail is trimmed. */
static status examine_passed_over(struct planning_pass *pass, const struct summary *summary,
                                  struct rebuild_item *item, int *margin)
{
    struct lookup *lookup = &pass->lookup;
    if (!summary->classes ||
        view_tail_state(lookup->view, summary->position, MAX_WIDTH) != TAIL_ORPHAN)
        return OK;
    TRY(lookup_load_synchrun(lookup, summary->position));
    item->is_orphan = pass->has_trail;
    if (item->is_orphan || lookup->damages.count)
        *margin = (int)lookup->view->width - 1;
    return OK;
}

/* Sets `margin` to MARGIN_NONE if the synchrun needs nothing. */
static status examine(struct planning_pass *pass, const struct summary *summary,
                      struct rebuild_item *item, int *margin)
{
    struct lookup *lookup = &pass->lookup;
    int width = (int)lookup->view->width;
    *item =
        (struct rebuild_item){summary->position, summary->previous, 0, false, summary->record_size};
    *margin = MARGIN_NONE;
    if (!view_counts(lookup->view, summary->position))
        return examine_passed_over(pass, summary, item, margin);
    uint32_t places[MAX_WIDTH];
    struct placement_check placement = {lookup->view, pass->map, pass->supernode,
                                        lookup->server->coordinator, NULL};
    item->lacking = pass->plan->due & ~placement_check_find(&placement, summary->position, places);
    if (!item->lacking && !lookup->any_damage)
        return OK;
    TRY(lookup_load_synchrun(lookup, summary->position));
    bool has_blocks = summary->classes && !ranges_are_whole(&lookup->dead);
    int needed = has_blocks ? width - __builtin_ctz(summary->classes) : 1;
    int spare = margin_of(pass, summary->position, lookup->holders, needed);
    if (pass->plan->awaits_host && spare > 0)
        item->lacking &= lookup->holders;
    if (item->lacking)
        *margin = spare;
    for (size_t i = 0; i < lookup->damages.count; i++) {
        const struct damage *damage = &lookup->damages.items[i];
        int left = margin_of(pass, summary->position, lookup->holders & ~damage->components,
                             width - damage->copy.redundancy);
        if (damage->components & pass->plan->due)
            *margin = MIN(*margin, left);
    }
    *margin = MAX(*margin, MARGIN_LOST);
    return OK;
}

static status visit(void *context, const struct summary *summary, bool *stop)
{
    struct planning_pass *pass = context;
    struct rebuild_plan *plan = pass->plan;
    struct rebuild_item item;
    int margin;
    *stop = summary->position >= pass->lookup.view->newest;
    TRY(examine(pass, summary, &item, &margin));
    /* A margin may fall while the plan is carried out, so a pass also takes the items below its own
     * margin. Only what is lost waits for the next plan. */
    bool waits = margin == MARGIN_LOST && plan->margin > MARGIN_LOST;
    plan->left_unrepaired |= waits;
    if (margin == MARGIN_NONE || waits)
        return OK;
    if (!pass->out)
        plan->pending_bytes += (uint64_t)count_bits(item.lacking) * summary->record_size;
    if (!pass->out || margin > plan->margin) {
        plan->margin_next = MIN(plan->margin_next, margin);
        return OK;
    }
    pass->bytes_left -= MIN(pass->bytes_left, MAX(summary->record_size, RECORD_ALIGNMENT));
    *stop |= pass->bytes_left == 0;
    return ARRAY_PUSH(pass->out, item);
}

static bool needs_nothing(const struct planning_pass *pass)
{
    const struct view *view = pass->lookup.view;
    for (unsigned c = 0; c < view->width; c++)
        if (pass->plan->due & bit(c) &&
            !spans_reach(view_spans(view, component_home(pass->supernode->components[c]), c),
                         view->newest))
            return false;
    return !pass->lookup.any_damage && !(pass->has_trail && view->gaps.count);
}

/* Overflow containers on a disk that missed the term's survey would be taken for lost. */
static status survey_missed_disks(const struct planning_pass *pass, struct chain *chain,
                                  struct view **view)
{
    struct coordinator *coordinator = chain->server->coordinator;
    TRY(chain_view(chain, false, view));
    for (uint32_t disk = 0; pass->supernode->may_overflow && disk < map_disk_count(pass->map);
         disk++) {
        if (view_answered(*view, disk) || !coordinator_disk_is_up(coordinator, disk))
            continue;
        view_release(*view);
        TRY(chain_survey_again(chain, disk));
        TRY(chain_view(chain, false, view));
    }
    return OK;
}

/* Makes one pass. If that finds no items, the plan moves on to the next margin. */
static status go_over(struct planning_pass *pass, struct chain *chain)
{
    struct rebuild_plan *plan = pass->plan;
    struct view *view;
    if (!(pass->supernode = map_find(pass->map, chain->prefix)))
        return chain_is_gone(chain->server);
    for (size_t c = 0; c < pass->supernode->n_components; c++)
        pass->has_trail |= pass->supernode->components[c]->n_stays > 1;
    pass->domain = margin_widest_domain(pass->map);
    TRY(survey_missed_disks(pass, chain, &view));
    status code = lookup_begin(&pass->lookup, chain, view);
    if (code == OK && !needs_nothing(pass))
        code = index_walk(chain->server->index, chain->prefix, plan->cursor + 1, WALK_FORWARDS,
                          visit, pass);
    lookup_end(&pass->lookup);
    if (code == OK && !(pass->out && pass->out->count)) {
        plan->margin = plan->margin_next;
        plan->margin_next = MARGIN_NONE;
        plan->cursor = 0;
    }
    return code;
}

static void look_at_hosts(struct rebuild_plan *plan, struct coordinator *coordinator,
                          const struct map *map)
{
    plan->keeps_old_data = map_settings(map)->keeps_old_data;
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++) {
        bool serves = map_disk_serves(map, disk), is_up = coordinator_disk_is_up(coordinator, disk);
        plan->hosts += serves && is_up;
        for (size_t i = 0; serves && !is_up && i < map_supernode_count(map); i++)
            for (size_t c = 0; c < map_width(map); c++)
                plan->awaits_host |=
                    component_own_home(map_supernode(map, i)->components[c]) == disk;
    }
}

static bool is_set_alike(const struct rebuild_plan *a, const struct rebuild_plan *b)
{
    return a->term == b->term && a->due == b->due && a->hosts == b->hosts &&
           a->keeps_old_data == b->keeps_old_data && a->awaits_host == b->awaits_host;
}

status rebuild_plan_prepare(struct rebuild_plan *plan, struct chain *chain)
{
    const struct server_context *server = chain->server;
    struct planning_pass pass = {.plan = plan, .map = coordinator_map(server->coordinator)};
    const Pb__Supernode *supernode = map_find(pass.map, chain->prefix);
    struct rebuild_plan anew = {
        .has_begun = true,
        .term = supernode ? supernode->term : 0,
        .due = supernode ? components_due(server->coordinator, supernode) : 0,
        .damage_version = index_damage_version(server->index),
        .surveys = chain->surveys,
        .again_ns = env_now_ns(server->env) + review_pause_ns,
        .margin = MARGIN_LOST - 1,
        .margin_next = MARGIN_NONE,
    };
    if (supernode && supernode->may_overflow)
        look_at_hosts(&anew, server->coordinator, pass.map);
    bool is_over = plan->margin == MARGIN_NONE;
    bool has_moved = anew.hosts && anew.surveys != plan->surveys;
    bool tries_again = is_over && (plan->left_unrepaired || plan->failures || has_moved) &&
                       env_now_ns(server->env) >= plan->again_ns;
    status code = OK;
    /* New damage waits until the plan has ended, or else a failing disk would keep restarting
     * it. */
    if (!plan->has_begun || !is_set_alike(&anew, plan) || tries_again ||
        (is_over && anew.damage_version != plan->damage_version)) {
        anew.failures = plan->failures;
        *plan = anew;
        code = go_over(&pass, chain);
        plan->has_begun = code == OK;
        if (plan->margin == MARGIN_NONE)
            plan->failures = 0;
    }
    map_release(pass.map);
    return code;
}

status rebuild_plan_list(struct rebuild_plan *plan, struct chain *chain, uint64_t max_bytes,
                         struct rebuild_items *out)
{
    struct planning_pass pass = {.plan = plan,
                                 .map = coordinator_map(chain->server->coordinator),
                                 .out = out,
                                 .bytes_left = max_bytes};
    status code = go_over(&pass, chain);
    map_release(pass.map);
    return code;
}
