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
    struct disk_numbers *stale;
    const struct map *map;
    struct chain_health *chains;
};

/* A server may hear a moment after us that a disk is back, and would raise a false alarm. */
static status assess_chain(void *context, size_t index)
{
    const struct health_query *gathering = context;
    struct proxy *proxy = gathering->proxy;
    struct prefix prefix = supernode_prefix(map_supernode(gathering->map, index));
    struct chain_health *health = &gathering->chains[index];
    for (unsigned tries = 1;; tries++) {
        TRY(proxy->transport->chain->assess(proxy->transport, prefix, gathering->query, health));
        if (tries == ASSESS_TRIES || (gathering->query.losses_only && !health->lost_blocks) ||
            health->disks_away <= coordinator_count_away(proxy->coordinator))
            return OK;
        env_sleep_ns(proxy->env, assess_pause_ns);
    }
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
    for (size_t i = 0; code == OK && i < count; i++) {
        chain_health_add(gathering->out, &gathering->chains[i]);
        for (unsigned c = 0; code == OK && gathering->stale && c < map_width(map); c++)
            if (gathering->chains[i].stale_homes & bit(c))
                code = ARRAY_PUSH(gathering->stale,
                                  component_home(map_supernode(map, i)->components[c]));
    }
    free(gathering->chains);
    return code;
}

status proxy_assess(struct proxy *proxy, Pb__ChainQuery query, struct chain_health *out,
                    struct disk_numbers *stale)
{
    return proxy_with_map(proxy, assess_all,
                          &(struct health_query){proxy, query, out, .stale = stale});
}
