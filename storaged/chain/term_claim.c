#include "storaged/chain/term_claim.h"

#include "cluster/map/placement.h"
#include "storaged/chain/full_disks.h"
#include "storaged/chain/writer_term.h"

#include <stdlib.h>

enum {
    CHAINS_AT_ONCE = 4
};

struct chains ARRAY_OF(struct chain *);

struct claim {
    struct chain *chain;
    uint32_t term;
};

struct claims {
    struct chain *asker;
    uint32_t above; /* the asker has seen this term on a disk */
    uint64_t version;
    struct ARRAY_OF(struct claim) list;
};

static bool is_ours(const struct server_context *server, const Pb__Supernode *supernode,
                    uint32_t component)
{
    struct coordinator *coordinator = server->coordinator;
    uint32_t disk = component_home(supernode->components[component]);
    return !server->has_peers || (disk_list_find(server->disks, disk) &&
                                  coordinator->ops->disk_flags(coordinator, disk) & DISK_FLAG_OURS);
}

/* Sets `writers` as placement_choose_writers does. The caller frees it. */
static status choose_writers(const struct server_context *server, const struct map *map,
                             uint32_t **writers)
{
    bool *leads = coordinator_disks_with(server->coordinator, map, DISK_FLAG_MAY_LEAD);
    *writers = calloc(map_supernode_count(map), sizeof **writers);
    status code =
        leads && *writers ? placement_choose_writers(map, leads, *writers) : error_memory();
    free(leads);
    return code;
}

static status claim_one(struct claims *claims, struct map *draft, Pb__Supernode *supernode,
                        uint32_t writer, const bool *usable)
{
    const struct server_context *server = claims->asker->server;
    struct chain *chain;
    TRY(chain_set_find(claims->asker->set, supernode_prefix(supernode), &chain));
    if (chain->claimed_term == supernode->term && chain->claimed_term)
        return OK;
    if (chain != claims->asker && chain_term(chain) == supernode->term && supernode->term)
        return OK;
    /* The containers have the last word, should the map have been set back. */
    struct summary tail;
    TRY(index_nearest(server->index, chain->prefix, UINT64_MAX, WALK_BACKWARDS, &tail));
    supernode->term = MAX(supernode->term, position_term(tail.position));
    if (chain == claims->asker)
        supernode->term = MAX(supernode->term, claims->above);
    if (++supernode->term == 0)
        return error_new(ERR_INVALID, "the supernode has used up its terms");
    bool moved;
    TRY(placement_repair(draft, supernode, usable, supernode->term, env_wall_ns(server->env),
                         &moved));

    /* Repairing the placement may have moved our component to another server. If we have none left,
     * that server claims a term in turn. */
    for (uint32_t c = 0; c < supernode->n_components && !is_ours(server, supernode, writer); c++)
        writer = is_ours(server, supernode, c) ? c : writer;
    supernode->writer = writer;
    if (!is_ours(server, supernode, writer))
        return OK;
    return ARRAY_PUSH(&claims->list, ((struct claim){chain, supernode->term}));
}

static status not_the_writer(struct prefix prefix)
{
    char text[PREFIX_TEXT_BYTES];
    return error_new(ERR_UNAVAILABLE, "supernode %s is changing its writer",
                     prefix_format(prefix, text));
}

/* A change of the map is costly, so one change claims for all the chains that may need it. */
static status claim_in_draft(void *context, struct map *draft)
{
    struct claims *claims = context;
    const struct server_context *server = claims->asker->server;
    if (!map_find(draft, claims->asker->prefix))
        return chain_is_gone(server);
    /* The membership version is read first, so that a disk which comes or goes from here on calls
     * for another term. */
    claims->version = coordinator_membership(server->coordinator).version;
    bool *usable =
        coordinator_disks_with(server->coordinator, draft, DISK_FLAG_UP | DISK_FLAG_LEASED);
    uint32_t *writers = NULL, asked = map_route(draft, claims->asker->prefix.bits);
    status code = usable ? choose_writers(server, draft, &writers) : error_memory();
    if (code == OK && !is_ours(server, map_supernode(draft, asked), writers[asked]))
        code = not_the_writer(claims->asker->prefix);
    claims->list.count = 0;
    for (size_t i = 0; code == OK && i < map_supernode_count(draft); i++)
        if (is_ours(server, map_supernode(draft, i), writers[i]))
            code = claim_one(claims, draft, map_supernode(draft, i), writers[i], usable);
    free(usable);
    free(writers);
    return code;
}

status chain_claim_term(struct chain *chain, uint32_t above, uint32_t *term, uint64_t *version)
{
    const struct server_context *server = chain->server;
    struct coordinator *coordinator = server->coordinator;
    struct claims claims = {.asker = chain, .above = above};
    status code = OK;
    monitor_lock(chain->set->claiming);
    if (chain->claimed_term <= above) {
        chain->claimed_term = 0;
        /* A local store has no map controller to keep the map up to date with how full its disks
         * are. */
        if (!server->has_peers)
            code = storage_review_intake(server, 0);
        if (code == OK)
            code = coordinator->ops->may_claim(coordinator);
        if (code == OK)
            code = coordinator_change(coordinator, claim_in_draft, &claims);
    }
    for (size_t i = 0; code == OK && i < claims.list.count; i++) {
        claims.list.items[i].chain->claimed_term = claims.list.items[i].term;
        claims.list.items[i].chain->claimed_version = claims.version;
    }
    *term = chain->claimed_term;
    *version = chain->claimed_version;
    monitor_unlock(chain->set->claiming);
    free(claims.list.items);
    return code == OK && *term == 0 ? not_the_writer(chain->prefix) : code;
}

void chain_end_claim(struct chain *chain)
{
    monitor_lock(chain->set->claiming);
    chain->claimed_term = 0;
    monitor_unlock(chain->set->claiming);
}

/* The choice looks at the whole store, so it is made again only when something has changed. */
static status update_chosen(struct chain_set *set, struct map *map)
{
    struct coordinator *coordinator = set->server->coordinator;
    uint64_t version = coordinator_membership(coordinator).version;
    if (map == set->chosen_map && version == set->chosen_version)
        return OK;
    uint32_t *writers = NULL;
    status code = choose_writers(set->server, map, &writers);
    set->chosen.count = 0;
    for (size_t i = 0; code == OK && i < map_supernode_count(map); i++) {
        const Pb__Supernode *supernode = map_supernode(map, i);
        uint32_t disk = component_home(supernode->components[writers[i]]);
        if (coordinator->ops->disk_flags(coordinator, disk) & DISK_FLAG_OURS)
            code = ARRAY_PUSH(&set->chosen, ((struct chosen_writer){supernode, writers[i]}));
    }
    free(writers);
    map_release(set->chosen_map);
    set->chosen_map = code == OK ? map_retain(map) : NULL;
    set->chosen_version = version;
    return code;
}

static status list_due(struct chain_set *set, struct map *map, struct chains *due)
{
    TRY(update_chosen(set, map));
    for (size_t i = 0; i < set->chosen.count; i++) {
        const struct chosen_writer *chosen = &set->chosen.items[i];
        struct chain *chain;
        if (!is_ours(set->server, chosen->supernode, chosen->component))
            continue;
        TRY(chain_set_find(set, supernode_prefix(chosen->supernode), &chain));
        if (!chain_is_current_writer(chain))
            TRY(ARRAY_PUSH(due, chain));
    }
    return OK;
}

static status end_stale_term(void *context, size_t index)
{
    struct chain *chain = ((const struct chains *)context)->items[index];
    chain_set_busy(chain);
    if (!chain_is_current_writer(chain))
        chain_end_term(chain);
    chain_set_idle(chain);
    return OK;
}

static status begin_term(void *context, size_t index)
{
    return chain_run_exclusive(((const struct chains *)context)->items[index], NULL, NULL);
}

status chains_begin_due_terms(struct chain_set *set)
{
    const struct server_context *server = set->server;
    if (server->coordinator->ops->may_claim(server->coordinator) != OK)
        return OK;
    SCOPED_MAP *map = coordinator_map(server->coordinator);
    struct chains due = {0};
    status code = list_due(set, map, &due);
    /* All end before any begins, so that one change of the map serves them all. */
    if (code == OK)
        code = pool_for_each(server->pool, due.count, CHAINS_AT_ONCE, end_stale_term, &due);
    if (code == OK)
        code = pool_for_each(server->pool, due.count, CHAINS_AT_ONCE, begin_term, &due);
    free(due.items);
    return code;
}
