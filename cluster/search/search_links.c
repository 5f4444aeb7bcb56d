/* A server's links to its neighbours: greeting, probing and pruning.
 *
 * Pruning never cuts the overlay. A link goes at the moment when its far end agrees, and at that
 * moment both ends have a link to the witness. The far end looks for itself. The near end has
 * looked, and while it prunes it lets nobody take a link away. */
#include "cluster/search/search_private.h"

#include <stdlib.h>

enum {
    PROBES_AT_A_TIME = 8,
    PRUNINGS_AT_A_TIME = 32,
    GUIDES_COMPARED = 4
};

static const int64_t call_timeout_ns = 3 * SECOND_NS;

status search_introduce(struct search *search, uint32_t server)
{
    struct neighbours *neighbours = &search->neighbours;
    status code = OK;
    monitor_lock(search->monitor);
    if (server != neighbours->self && !servers_have(&neighbours->first, server) &&
        (code = neighbours_add(neighbours, server)) == OK)
        code = servers_add(&neighbours->first, server);
    monitor_unlock(search->monitor);
    return code;
}

status search_send(struct search *search, uint32_t server, struct rpc *call)
{
    struct server_address contact;
    if (!search->host->find_contact(search->host, server, &contact))
        return error_new(ERR_MISSING, "server %u is not enrolled", server);
    return rpc_send(call, &(struct rpc_target){search->network,
                                               {contact.address, contact.key},
                                               .timeout_ns = call_timeout_ns});
}

/* ---- Greeting ---- */

static status compose(struct search *search, uint32_t server, struct arena *arena,
                      Pb__Greeting *greeting)
{
    struct servers list = {0};
    monitor_lock(search->monitor);
    const struct neighbour *neighbour = neighbours_find(&search->neighbours, server);
    greeting->is_neighbour = neighbour != NULL;
    greeting->version = search->neighbours.version;
    greeting->known_version = neighbour ? neighbour->version : 0;
    greeting->has_list = neighbour && neighbour->known_version != greeting->version;
    status code = greeting->has_list ? neighbours_list(&search->neighbours, &list) : OK;
    monitor_unlock(search->monitor);
    for (size_t i = 0; i < list.count; i++)
        VALUE_ADD(arena, greeting, list, list.items[i]);
    free(list.items);
    return code;
}

/* With the monitor held. */
static status absorb(struct search *search, uint32_t server, const Pb__Greeting *greeting)
{
    struct servers list = {greeting->list, greeting->n_list, 0};
    if (list.count > MOST_NEIGHBOURS || !servers_ascend(&list))
        return error_new(ERR_INVALID, "a greeting's list of servers is malformed");
    struct neighbour *neighbour = neighbours_find(&search->neighbours, server);
    if (!neighbour)
        return OK;
    neighbour->known_version = greeting->known_version;
    return greeting->has_list ? neighbour_take_list(neighbour, greeting->version, &list) : OK;
}

status search_return_greeting(struct search *search, uint32_t sender, struct rpc *call)
{
    const Pb__Greeting *greeting = call->request;
    monitor_lock(search->monitor);
    status code = greeting->is_neighbour ? neighbours_add(&search->neighbours, sender) : OK;
    if (code == OK)
        code = absorb(search, sender, greeting);
    monitor_unlock(search->monitor);
    return code == OK ? compose(search, sender, &call->arena, call->reply) : code;
}

status search_greet(struct search *search, uint32_t server, Pb__Lookup *lookup,
                    int64_t *distance_ns)
{
    SCOPED_RPC call;
    Pb__Greeting *ours = rpc_begin(&call, &storage_api, &pb__greeting__descriptor);
    ours->lookup = lookup;
    status code = compose(search, server, &call.arena, ours);
    int64_t sent_ns = env_now_ns(search->env);
    if (code == OK)
        code = search_send(search, server, &call);
    int64_t half_ns = (env_now_ns(search->env) - sent_ns) / 2 + 1;

    monitor_lock(search->monitor);
    if (code == OK)
        code = absorb(search, server, call.reply);
    struct neighbour *neighbour = neighbours_find(&search->neighbours, server);
    /* Nothing is left to a server that does not answer. */
    if (neighbour && code != OK)
        neighbour->version = neighbour->list.count = 0;
    else if (neighbour && (!neighbour->distance_ns || half_ns < neighbour->distance_ns))
        neighbour->distance_ns = half_ns;
    if (code == ERR_MISSING)
        neighbours_drop(&search->neighbours, server);
    monitor_unlock(search->monitor);
    if (distance_ns)
        *distance_ns = half_ns;
    return code;
}

struct link_round {
    struct search *search;
    struct servers servers;
};

static status greet_one(void *context, size_t index)
{
    const struct link_round *round = context;
    return search_greet(round->search, round->servers.items[index], NULL, NULL);
}

static status greet_neighbours(struct search *search, bool only_unmeasured)
{
    struct link_round round = {search, {0}};
    status code = OK;
    monitor_lock(search->monitor);
    for (size_t i = 0; code == OK && i < search->neighbours.all.count; i++)
        if (!only_unmeasured || !search->neighbours.all.items[i].distance_ns)
            code = ARRAY_PUSH(&round.servers, search->neighbours.all.items[i].server);
    monitor_unlock(search->monitor);
    if (code == OK)
        code = pool_for_each(search->pool, round.servers.count, SEARCH_CALLS_AT_ONCE, greet_one,
                             &round);
    free(round.servers.items);
    return code;
}

/* ---- Probing ---- */

/* A neighbour's neighbour that is not ours. Those of a near one are likelier to be near. */
static bool pick_stranger(struct search *search, uint32_t *server)
{
    const struct neighbours *neighbours = &search->neighbours;
    const struct neighbour *guide = NULL;
    uint32_t chances[GUIDES_COMPARED + 1];
    env_random(search->env, chances, sizeof chances);
    monitor_lock(search->monitor);
    for (size_t i = 0; neighbours->all.count && i < GUIDES_COMPARED; i++) {
        const struct neighbour *each = &neighbours->all.items[chances[i] % neighbours->all.count];
        if (each->list.count && each->distance_ns &&
            (!guide || each->distance_ns < guide->distance_ns))
            guide = each;
    }
    *server = guide ? guide->list.items[chances[GUIDES_COMPARED] % guide->list.count] : 0;
    bool is_new = guide && *server != neighbours->self && !neighbours_find(neighbours, *server);
    monitor_unlock(search->monitor);
    for (size_t i = 0; is_new && i < MIN(search->shunned_count, SHUNNED_SERVERS); i++)
        is_new = search->shunned[i] != *server;
    return is_new;
}

static status probe(struct search *search, uint32_t server)
{
    int64_t distance_ns;
    search->shunned[search->shunned_count++ % SHUNNED_SERVERS] = server;
    TRY(search_greet(search, server, NULL, &distance_ns));
    monitor_lock(search->monitor);
    bool is_wanted = neighbours_want(&search->neighbours, distance_ns);
    status code = is_wanted ? neighbours_add(&search->neighbours, server) : OK;
    monitor_unlock(search->monitor);
    return code == OK && is_wanted ? search_greet(search, server, NULL, NULL) : code;
}

/* ---- Pruning ---- */

status search_part_from(struct search *search, uint32_t sender, uint32_t witness)
{
    struct neighbours *neighbours = &search->neighbours;
    monitor_lock(search->monitor);
    bool agrees = !search->is_pruning && neighbours->all.count > LEAST_NEIGHBOURS &&
                  witness != sender && neighbours_find(neighbours, witness);
    if (agrees)
        neighbours_drop(neighbours, sender);
    monitor_unlock(search->monitor);
    return agrees ? OK : error_new(ERR_RETRY, "the link may be needed");
}

static void part(struct search *search, uint32_t server)
{
    struct rpc call;
    Pb__Parting *parting = rpc_begin(&call, &storage_api, &pb__parting__descriptor);
    monitor_lock(search->monitor);
    const struct neighbour *far = neighbours_find(&search->neighbours, server);
    bool may_part = far && neighbours_find_witness(&search->neighbours, far, &parting->witness);
    monitor_unlock(search->monitor);
    /* If only the reply is lost, our next greeting makes the link anew. */
    if (rpc_end(&call, may_part ? search_send(search, server, &call) : ERR_RETRY) != OK)
        return;
    monitor_lock(search->monitor);
    neighbours_drop(&search->neighbours, server);
    monitor_unlock(search->monitor);
}

static status prune(struct search *search)
{
    struct servers leaving = {0};
    monitor_lock(search->monitor);
    status code = neighbours_plan_pruning(&search->neighbours, PRUNINGS_AT_A_TIME, &leaving);
    search->is_pruning = leaving.count > 0;
    monitor_unlock(search->monitor);
    /* Every neighbour must first have stopped counting on these links. Their replies show that the
     * witnesses are alive, and still linked. */
    if (code == OK && leaving.count)
        code = greet_neighbours(search, false);
    for (size_t i = 0; code == OK && i < leaving.count; i++)
        part(search, leaving.items[i]);
    monitor_lock(search->monitor);
    neighbours_end_pruning(&search->neighbours);
    search->is_pruning = false;
    monitor_unlock(search->monitor);
    free(leaving.items);
    return code;
}

status search_tend(struct search *search)
{
    monitor_lock(search->monitor);
    bool has_searched = search->has_searched;
    search->has_searched = false;
    monitor_unlock(search->monitor);
    if (!has_searched)
        return OK;
    /* A server that is away would hold up each step, and forbids pruning anyway. */
    TRY(greet_neighbours(search, true));
    for (unsigned i = 0; i < PROBES_AT_A_TIME; i++) {
        uint32_t server;
        if (pick_stranger(search, &server))
            TRY(probe(search, server));
    }
    return prune(search);
}
