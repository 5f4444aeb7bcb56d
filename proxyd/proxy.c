#include "proxyd/proxy.h"

#include <stdlib.h>
#include <string.h>

/* These threads mostly wait for storage servers. */
enum {
    PROXY_THREADS = 128,
    FAN_OUT = 16
};

status proxy_new(const struct env *env, struct coordinator *coordinator,
                 struct transport *transport, const struct keyring *keyring,
                 const struct key_sources *sources, struct proxy **out)
{
    struct proxy *proxy = calloc(1, sizeof *proxy);
    if (!proxy)
        return error_memory();
    proxy->env = env;
    proxy->coordinator = coordinator;
    proxy->transport = transport;

    SCOPED_MAP *map = coordinator_map(coordinator);
    proxy->info.width = map_width(map);
    proxy->info.hash = map_settings(map)->hash;
    memcpy(proxy->info.id, map_header(map)->store_id.data, ID_BYTES);
    memcpy(proxy->info.address_secret, keyring->address, SECRET_BYTES);
    memcpy(proxy->info.cut_seed, keyring->cut, SECRET_BYTES);
    proxy->codecs.hash = proxy->info.hash;
    proxy->codecs.secret = proxy->info.address_secret;
    proxy->is_cluster = map_is_cluster(map);

    proxy->jobs = monitor_new(env);
    status code = proxy->jobs ? pool_new(env, PROXY_THREADS, &proxy->pool) : error_memory();
    if (code == OK)
        code = timed_calls_new(env, proxy->is_cluster, proxy, &proxy->disk_calls);
    if (code == OK)
        code = timed_calls_new(env, proxy->is_cluster, proxy, &proxy->chain_calls);
    if (code == OK)
        code = sealing_keys_new(env, coordinator, keyring, sources, &proxy->keys);
    if (code == OK)
        code = filters_new(env, coordinator, transport, proxy->pool, &proxy->filters);
    if (code == OK)
        code = reader_new(env, coordinator, transport, proxy->filters, &proxy->reader);
    if (code != OK) {
        proxy_free(proxy);
        return code;
    }
    *out = proxy;
    return OK;
}

void proxy_free(struct proxy *proxy)
{
    if (!proxy)
        return;
    timed_calls_free(proxy->disk_calls);
    timed_calls_free(proxy->chain_calls);
    pool_free(proxy->pool);
    reader_free(proxy->reader);
    filters_free(proxy->filters);
    sealing_keys_free(proxy->keys);
    monitor_free(proxy->jobs);
    codec_pool_free(&proxy->codecs);
    explicit_bzero(proxy, sizeof *proxy);
    free(proxy);
}

unsigned proxy_default_class(struct proxy *proxy)
{
    SCOPED_MAP *map = coordinator_map(proxy->coordinator);
    return map_settings(map)->redundancy;
}

status proxy_fan_out(struct proxy *proxy, size_t count, status (*run)(void *context, size_t index),
                     void *context)
{
    if (proxy->is_cluster)
        return pool_for_each(proxy->pool, count, FAN_OUT, run, context);
    for (size_t i = 0; i < count; i++)
        TRY(run(context, i));
    return OK;
}

status proxy_with_map(struct proxy *proxy, status (*run)(void *context, struct map *map),
                      void *context)
{
    struct map *map = coordinator_map(proxy->coordinator);
    for (;;) {
        status code = run(context, map);
        size_t count = map_supernode_count(map);
        map_release(map);
        if (code != ERR_RETRY)
            return code;
        map = coordinator_map(proxy->coordinator);
        if (map_supernode_count(map) == count) {
            map_release(map);
            return code;
        }
    }
}

static int ascending(const void *a, const void *b)
{
    return ORDER(*(const uint64_t *)a, *(const uint64_t *)b);
}

struct share_visit {
    struct ARRAY_OF(struct routed_addresses) shares;
    status (*visit)(void *context, const struct routed_addresses *share);
    void *context;
};

static status visit_share(void *context, size_t index)
{
    const struct share_visit *shares_to_visit = context;
    return shares_to_visit->visit(shares_to_visit->context, &shares_to_visit->shares.items[index]);
}

status proxy_for_each_share(struct proxy *proxy, const struct map *map,
                            const struct address *addresses, size_t count,
                            status (*visit)(void *context, const struct routed_addresses *share),
                            void *context)
{
    struct share_visit shares_to_visit = {.visit = visit, .context = context};
    uint64_t *order = calloc(count + 1, sizeof *order);
    uint32_t *items = calloc(count + 1, sizeof *items);
    struct address *sorted = calloc(count + 1, sizeof *sorted);
    status code = order && items && sorted ? OK : error_memory();
    for (size_t i = 0; code == OK && i < count; i++)
        order[i] = (uint64_t)map_route(map, route_of_address(&addresses[i])) << 32 | i;
    if (code == OK)
        array_sort(order, count, sizeof *order, ascending);
    for (size_t first = 0, end = 0; code == OK && first < count; first = end) {
        uint32_t index = (uint32_t)(order[first] >> 32);
        for (; end < count && order[end] >> 32 == index; end++) {
            items[end] = (uint32_t)order[end];
            sorted[end] = addresses[items[end]];
        }
        struct routed_addresses share = {index, supernode_prefix(map_supernode(map, index)),
                                         sorted + first, items + first, end - first};
        code = ARRAY_PUSH(&shares_to_visit.shares, share);
    }
    if (code == OK)
        code = proxy_fan_out(proxy, shares_to_visit.shares.count, visit_share, &shares_to_visit);
    free(shares_to_visit.shares.items);
    free(order);
    free(items);
    free(sorted);
    return code;
}

static status await_writers(void *context, struct map *map)
{
    struct transport *transport = context;
    struct address none = {{0}};
    struct presence answer;
    for (size_t i = 0; i < map_supernode_count(map); i++)
        TRY(transport->chain->probe(transport, supernode_prefix(map_supernode(map, i)),
                                    (Pb__ChainQuery){.for_write = true}, &none, 0, &answer));
    return OK;
}

status proxy_await_writers(struct proxy *proxy)
{
    return proxy_with_map(proxy, await_writers, proxy->transport);
}
