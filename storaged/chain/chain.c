#include "storaged/chain/chain.h"

#include <stdlib.h>

status chain_set_begin(struct chain_set *set, const struct server_context *server)
{
    set->server = server;
    set->monitor = monitor_new(server->env);
    set->claiming = monitor_new(server->env);
    return set->monitor && set->claiming ? location_cache_new(server->env, &set->cache)
                                         : error_memory();
}

void chain_set_end(struct chain_set *set)
{
    for (struct chain *chain; (chain = set->first); free(chain)) {
        set->first = chain->next;
        view_release(chain->view);
        map_release(chain->term_map);
        free(chain->health_totals);
        monitor_free(chain->monitor);
    }
    free(set->chosen.items);
    map_release(set->chosen_map);
    for (struct synchrun *spare; (spare = object_cache_take(&set->spare_synchruns)); free(spare))
        synchrun_free(spare);
    location_cache_free(set->cache);
    monitor_free(set->claiming);
    monitor_free(set->monitor);
}

status chain_is_gone(const struct server_context *server)
{
    return error_new(server->has_peers ? ERR_UNAVAILABLE : ERR_RETRY, "the supernode has split");
}

static status add_chain(struct chain_set *set, struct prefix prefix, struct chain **out)
{
    struct chain *chain = malloc(sizeof *chain);
    if (!chain)
        return error_memory();
    *chain = (struct chain){set->first, set, set->server, prefix,
                            .monitor = monitor_new(set->server->env)};
    if (!chain->monitor) {
        free(chain);
        return error_memory();
    }
    set->first = *out = chain;
    return OK;
}

status chain_set_find(struct chain_set *set, struct prefix prefix, struct chain **out)
{
    SCOPED_MAP *map = coordinator_map(set->server->coordinator);
    bool known = map_find(map, prefix) != NULL;
    if (!known)
        return error_not_ok(chain_is_gone(set->server));
    monitor_lock(set->monitor);
    *out = set->first;
    while (*out && !prefix_equal((*out)->prefix, prefix))
        *out = (*out)->next;
    status code = *out ? OK : add_chain(set, prefix, out);
    monitor_unlock(set->monitor);
    return code;
}

struct chain *chain_set_first(struct chain_set *set)
{
    monitor_lock(set->monitor);
    struct chain *first = set->first;
    monitor_unlock(set->monitor);
    return first;
}

status chain_of_call(struct transport *transport, struct prefix prefix, struct chain **out)
{
    return chain_set_find(CONTAINER_OF(transport, struct chain_set, transport), prefix, out);
}
