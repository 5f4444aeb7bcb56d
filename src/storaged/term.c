/* Becoming a supernode's one writer, and appending to its chain. */
#include "storaged/chain.h"

#include "overlay/placement.h"
#include "storaged/ruling.h"

#include <stdlib.h>

void chain_set_busy(struct chain *chain)
{
    monitor_lock(chain->monitor);
    while (chain->busy)
        monitor_wait(chain->monitor);
    chain->busy = true;
    monitor_unlock(chain->monitor);
}

void chain_set_idle(struct chain *chain)
{
    monitor_lock(chain->monitor);
    chain->busy = false;
    monitor_wake_all(chain->monitor);
    monitor_unlock(chain->monitor);
}

/* Takes over both references. Only the busy thread changes these, so it may read them unlocked. */
static void publish(struct chain *chain, struct view *view, struct map *term_map)
{
    monitor_lock(chain->monitor);
    struct view *old_view = chain->view;
    struct map *old_map = chain->term_map;
    chain->view = view;
    chain->term_map = term_map;
    monitor_unlock(chain->monitor);
    view_release(old_view);
    map_release(old_map);
}

static bool has_term(struct chain *chain)
{
    monitor_lock(chain->monitor);
    bool held = chain->term_map != NULL;
    monitor_unlock(chain->monitor);
    return held;
}

struct claim {
    struct chain *chain;
    uint32_t term;
};

struct claims {
    struct chain *asker;
    uint32_t above; /* the asker has seen this term on a disk */
    struct ARRAY_OF(struct claim) list;
};

static status claim_one(struct claims *claims, struct map *draft, Pb__Supernode *supernode,
                        const bool *up)
{
    struct storage *storage = claims->asker->storage;
    struct chain *chain;
    TRY(storage_chain(storage, supernode_prefix(supernode), &chain));
    if (chain->claimed_term || has_term(chain))
        return OK;
    /* The containers have the last word, should the map have been set back. */
    struct summary tail;
    TRY(index_nearest(storage->around.index, chain->prefix, UINT64_MAX, WALK_BACKWARDS, &tail));
    supernode->term = MAX(supernode->term, position_term(tail.position));
    if (chain == claims->asker)
        supernode->term = MAX(supernode->term, claims->above);
    if (++supernode->term == 0)
        return error_new(ERR_INVALID, "the supernode has used up its terms");
    TRY(placement_mend(draft, supernode, up));
    return ARRAY_PUSH(&claims->list, ((struct claim){chain, supernode->term}));
}

/* A change of the map syncs every disk, so one change claims for all the chains that may need it.
 */
static status claim_in_draft(void *context, struct map *draft)
{
    struct claims *claims = context;
    bool *up = calloc(draft->pb->n_disks, sizeof *up);
    if (!up)
        return error_memory();
    for (uint32_t disk = 0; disk < draft->pb->n_disks; disk++)
        up[disk] = coordinator_disk_is_up(claims->asker->storage->around.coordinator, disk);
    claims->list.count = 0;
    status code = OK;
    for (size_t i = 0; code == OK && i < draft->pb->n_supernodes; i++)
        code = claim_one(claims, draft, draft->pb->supernodes[i], up);
    free(up);
    return code;
}

/* Gives a term that the map has granted and nobody has used. The claim stands until end_claim, so
 * that no other chain's claim passes it while it begins. */
static status claim_term(struct chain *chain, uint32_t above, uint32_t *term)
{
    struct storage *storage = chain->storage;
    struct claims claims = {.asker = chain, .above = above};
    status code = OK;
    monitor_lock(storage->claiming);
    if (chain->claimed_term <= above) {
        chain->claimed_term = 0;
        code = coordinator_change(storage->around.coordinator, claim_in_draft, &claims);
    }
    for (size_t i = 0; code == OK && i < claims.list.count; i++)
        claims.list.items[i].chain->claimed_term = claims.list.items[i].term;
    *term = chain->claimed_term;
    monitor_unlock(storage->claiming);
    free(claims.list.items);
    return code;
}

static void end_claim(struct chain *chain)
{
    monitor_lock(chain->storage->claiming);
    chain->claimed_term = 0;
    monitor_unlock(chain->storage->claiming);
}

struct spread {
    struct transport *transport;
    const Pb__Supernode *supernode;
    const struct synchrun *synchrun;
};

static status append_component(void *context, size_t component)
{
    const struct spread *spread = context;
    struct append append = {synchrun_record(spread->synchrun, (unsigned)component),
                            spread->supernode->term, spread->synchrun->header.row_count == 0};
    return spread->transport->ops->append(
        spread->transport, component_home(spread->supernode->components[component]), &append);
}

static status append_everywhere(const struct surroundings *around, const Pb__Supernode *supernode,
                                const struct synchrun *synchrun)
{
    unsigned width = synchrun->header.width;
    return pool_for_each(around->pool, width, width, append_component,
                         &(struct spread){around->transport, supernode, synchrun});
}

static status record_term(struct chain *chain, const struct map *map, const struct view *fenced)
{
    const struct surroundings *around = &chain->storage->around;
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    struct opening_statement statement = {0};
    struct synchrun synchrun = {0};
    status code = rule_on_chain(around, supernode, fenced, &statement);
    if (code == OK) {
        synchrun_begin(&synchrun, map, chain->prefix, RECORD_TERM, statement.previous,
                       position_of(supernode->term, 0));
        term_table_put(&synchrun.table, statement.witnesses, &statement.rulings);
        code = synchrun_encode(&synchrun, NULL, 0);
    }
    if (code == OK)
        code = append_everywhere(around, supernode, &synchrun);
    synchrun_free(&synchrun);
    free(statement.rulings.items);
    return code;
}

/* Sets `seen` to the highest term on the disks. Nothing begins unless ours is above it. */
static status begin_claimed(struct chain *chain, uint32_t term, uint32_t *seen)
{
    const struct surroundings *around = &chain->storage->around;
    struct map *map = coordinator_map(around->coordinator);
    const Pb__Supernode *supernode = map_find(map, chain->prefix);
    struct view *fenced = NULL, *view = NULL;
    status code = supernode && supernode->term == term
                      ? view_load(around, map, chain->prefix, term, &fenced)
                      : error_new(ERR_RETRY, "another writer has taken over");
    if (code == OK)
        *seen = position_term(fenced->newest);
    if (code == OK && *seen < term) {
        code = record_term(chain, map, fenced);
        if (code == OK)
            code = view_load(around, map, chain->prefix, 0, &view);
        if (code == OK)
            publish(chain, view, map_retain(map));
    }
    view_release(fenced);
    map_release(map);
    return code;
}

status chain_begin_term(struct chain *chain)
{
    status code = OK;
    for (uint32_t seen = 0, term; code == OK && !chain->term_map;) {
        code = claim_term(chain, seen, &term);
        if (code == OK)
            code = begin_claimed(chain, term, &seen);
        end_claim(chain);
    }
    if (code != OK)
        publish(chain, NULL, NULL);
    return code;
}

void chain_begin_synchrun(struct chain *chain, enum record_kind kind, struct synchrun *synchrun)
{
    synchrun_begin(synchrun, chain->term_map, chain->prefix, kind, chain->view->newest,
                   chain->view->newest + 1);
}

status chain_append(struct chain *chain, const struct synchrun *synchrun)
{
    const Pb__Supernode *supernode = map_find(chain->term_map, chain->prefix);
    struct view *next = NULL;
    status code = append_everywhere(&chain->storage->around, supernode, synchrun);
    if (code == OK)
        code = view_advance(chain->view, supernode, &synchrun->header, &next);
    bool goes_on = code == OK && position_term(next->newest + 1) == supernode->term;
    publish(chain, next, goes_on ? map_retain(chain->term_map) : NULL);
    return code;
}

static size_t count_disks_up(struct coordinator *coordinator)
{
    struct map *map = coordinator_map(coordinator);
    size_t up = 0;
    for (uint32_t disk = 0; disk < map->pb->n_disks; disk++)
        up += coordinator_disk_is_up(coordinator, disk);
    map_release(map);
    return up;
}

status chain_in_term(struct chain *chain, status (*action)(struct chain *, void *), void *context)
{
    struct coordinator *coordinator = chain->storage->around.coordinator;
    struct error cause = {0};
    /* Another chain may have seen our disk fail first, so one failure is always tried again. */
    for (size_t up_before = SIZE_MAX;;) {
        status code = chain_begin_term(chain);
        if (code == OK && action)
            code = action(chain, context);
        if (code == OK)
            return OK;
        size_t up = count_disks_up(coordinator);
        if (code != ERR_IO && up == 0 && cause.code != OK)
            return error_raise(&cause);
        if (code != ERR_IO || chain->term_map || up >= up_before)
            return code;
        error_keep(&cause, code);
        up_before = up;
    }
}

static status load_view(struct chain *chain)
{
    const struct surroundings *around = &chain->storage->around;
    struct map *map = coordinator_map(around->coordinator);
    struct view *view;
    status code = view_load(around, map, chain->prefix, 0, &view);
    map_release(map);
    if (code == OK)
        publish(chain, view, NULL);
    return code;
}

status chain_view(struct chain *chain, bool for_write, struct view **out)
{
    monitor_lock(chain->monitor);
    *out = chain->view && (!for_write || chain->term_map) ? view_retain(chain->view) : NULL;
    monitor_unlock(chain->monitor);
    if (*out)
        return OK;

    chain_set_busy(chain);
    status code = OK;
    if (for_write)
        code = chain_in_term(chain, NULL, NULL);
    else if (!chain->view)
        code = load_view(chain);
    if (code == OK)
        *out = view_retain(chain->view);
    chain_set_idle(chain);
    return code;
}
