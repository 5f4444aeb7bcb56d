#include "proxyd/read/roots.h"

status proxy_find_root(struct proxy *proxy, const struct map *map, struct slice key,
                       struct address *out)
{
    struct prefix prefix = supernode_prefix(map_supernode(map, map_route(map, route_of_key(key))));
    struct root_list roots = {0};
    status code = proxy->transport->chain->find_roots(
        proxy->transport, prefix, &(struct root_query){key, key, 1, false}, &roots);
    if (code == OK && (!roots.list.count || slice_compare(root_list_key(&roots, 0), key) != 0))
        code = error_new(ERR_MISSING, "no root has this key");
    if (code == OK)
        *out = roots.list.items[0].address;
    root_list_free(&roots);
    return code;
}

/* Keeps the lowest `limit` keys of two lists that are in order. */
static status merge_roots(const struct root_list *a, const struct root_list *b, uint32_t limit,
                          struct root_list *out)
{
    size_t i = 0, j = 0;
    while (out->list.count < limit && (i < a->list.count || j < b->list.count)) {
        bool from_a =
            j == b->list.count ||
            (i < a->list.count && slice_compare(root_list_key(a, i), root_list_key(b, j)) < 0);
        const struct root_list *from = from_a ? a : b;
        size_t index = from_a ? i++ : j++;
        TRY(root_list_add(out, root_list_key(from, index), &from->list.items[index].address));
    }
    return OK;
}

struct merged_listing {
    struct proxy *proxy;
    const struct map *map;
    const struct root_query *query;
    struct monitor *monitor; /* guards `out` */
    struct root_list *out;
};

static status search_chain(void *context, size_t index)
{
    const struct merged_listing *search = context;
    struct transport *transport = search->proxy->transport;
    struct root_list own = {0}, merged = {0};
    status code = transport->chain->find_roots(
        transport, supernode_prefix(map_supernode(search->map, index)), search->query, &own);
    monitor_lock(search->monitor);
    if (code == OK)
        code = merge_roots(search->out, &own, search->query->limit, &merged);
    root_list_free(search->out);
    *search->out = merged;
    monitor_unlock(search->monitor);
    root_list_free(&own);
    return code;
}

static status search_all(void *context, struct map *map)
{
    struct merged_listing *search = context;
    search->map = map;
    root_list_free(search->out);
    return proxy_fan_out(search->proxy, map_supernode_count(map), search_chain, search);
}

status proxy_find_roots(struct proxy *proxy, const struct root_query *query, struct root_list *out,
                        struct buffer *next)
{
    struct root_query one_more = *query;
    one_more.limit++;
    struct merged_listing search = {proxy, NULL, &one_more, monitor_new(proxy->env), out};
    status code = search.monitor ? proxy_with_map(proxy, search_all, &search) : error_memory();
    monitor_free(search.monitor);
    buffer_clear(next);
    if (code == OK && out->list.count > query->limit) {
        struct slice key = root_list_key(out, --out->list.count);
        buffer_put(next, key.data, key.size);
    }
    return code == OK ? buffer_status(next) : code;
}
