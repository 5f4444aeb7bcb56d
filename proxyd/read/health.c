#include "proxyd/read/health.h"

#include <stdlib.h>

enum {
    ASSESS_TRIES = 10
};

static const int64_t assess_pause_ns = 150 * MILLISECOND_NS;

struct health_query {
    struct proxy *proxy;
    Pb__ChainQuery query;
    struct chain_health *out;
    const struct map *map;
    struct chain_health *chains;
};

/* A server may hear a moment after us that a disk is back, and would raise a false alarm. */
status proxy_assess_chain(struct proxy *proxy, struct prefix prefix, Pb__ChainQuery query,
                          struct chain_health *out)
{
    for (unsigned tries = 1;; tries++) {
        TRY(proxy->transport->chain->assess(proxy->transport, prefix, query, out));
        if (tries == ASSESS_TRIES || (query.losses_only && !out->lost_blocks) ||
            out->disks_away <= coordinator_count_away(proxy->coordinator))
            return OK;
        env_sleep_ns(proxy->env, assess_pause_ns);
    }
}

static status assess_chain(void *context, size_t index)
{
    const struct health_query *gathering = context;
    return proxy_assess_chain(gathering->proxy,
                              supernode_prefix(map_supernode(gathering->map, index)),
                              gathering->query, &gathering->chains[index]);
}

static status assess_all(void *context, struct map *map)
{
    struct health_query *gathering = context;
    size_t count = map_supernode_count(map);
    gathering->map = map;
    gathering->chains = calloc(count, sizeof *gathering->chains);
    status code = gathering->chains
                      ? proxy_fan_out(gathering->proxy, count, assess_chain, gathering)
                      : error_memory();
    *gathering->out = (struct chain_health){0};
    for (size_t i = 0; code == OK && i < count; i++)
        chain_health_add(gathering->out, &gathering->chains[i]);
    free(gathering->chains);
    return code;
}

status proxy_assess(struct proxy *proxy, Pb__ChainQuery query, struct chain_health *out)
{
    return proxy_with_map(proxy, assess_all, &(struct health_query){proxy, query, .out = out});
}
