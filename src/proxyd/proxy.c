#include "proxyd/proxy_private.h"

#include <stdlib.h>
#include <string.h>

/* These threads mostly wait for storage servers. */
enum {
    PROXY_THREADS = 64
};

status proxy_new(const struct env *env, struct coordinator *coordinator,
                 struct transport *transport, const struct keyring *keyring, struct proxy **out)
{
    struct proxy *proxy = calloc(1, sizeof *proxy);
    if (!proxy)
        return error_memory();
    proxy->env = env;
    proxy->coordinator = coordinator;
    proxy->transport = transport;
    proxy->keyring = *keyring;

    struct map *map = coordinator_map(coordinator);
    proxy->info.width = map->pb->width;
    proxy->info.redundancy = map->pb->redundancy;
    proxy->info.hash = map->pb->hash;
    memcpy(proxy->info.id, map->pb->store_id.data, ID_BYTES);
    memcpy(proxy->info.address_secret, keyring->address, SECRET_BYTES);
    memcpy(proxy->info.cut_seed, keyring->cut, SECRET_BYTES);
    map_release(map);

    status code = pool_new(env, PROXY_THREADS, &proxy->pool);
    if (code == OK)
        code = reader_new(env, coordinator, transport, &proxy->reader);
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
    pool_free(proxy->pool);
    reader_free(proxy->reader);
    explicit_bzero(proxy, sizeof *proxy);
    free(proxy);
}

const struct store_info *proxy_info(const struct proxy *proxy)
{
    return &proxy->info;
}

static int ascending(const void *a, const void *b)
{
    return ORDER(*(const uint64_t *)a, *(const uint64_t *)b);
}

status proxy_for_each_share(const struct map *map, const struct address *addresses, size_t count,
                            status (*visit)(void *context, const struct share *share),
                            void *context)
{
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
        const Pb__Supernode *supernode = map->pb->supernodes[index];
        code = visit(context, &(struct share){index, supernode_writer_disk(supernode),
                                              supernode_prefix(supernode), sorted + first,
                                              items + first, end - first});
    }
    free(order);
    free(items);
    free(sorted);
    return code;
}

struct probing {
    struct transport *transport;
    bool for_write;
    struct presence *out;
};

static status probe_share(void *context, const struct share *share)
{
    const struct probing *probing = context;
    struct presence *answers = calloc(share->count, sizeof *answers);
    if (!answers)
        return error_memory();
    status code =
        probing->transport->ops->probe(probing->transport, share->writer_disk, share->prefix,
                                       probing->for_write, share->addresses, share->count, answers);
    for (size_t i = 0; i < share->count; i++)
        probing->out[share->items[i]] = answers[i];
    free(answers);
    return code;
}

status proxy_probe(struct proxy *proxy, bool for_write, const struct address *addresses,
                   size_t count, struct presence *out)
{
    struct map *map = coordinator_map(proxy->coordinator);
    status code = proxy_for_each_share(map, addresses, count, probe_share,
                                       &(struct probing){proxy->transport, for_write, out});
    map_release(map);
    return code;
}

status proxy_write(struct proxy *proxy, struct prefix prefix, const struct sealed_block *blocks,
                   size_t count, uint64_t *stored_bytes)
{
    struct map *map = coordinator_map(proxy->coordinator);
    uint32_t disk = supernode_writer_disk(map->pb->supernodes[map_route(map, prefix.bits)]);
    map_release(map);
    return proxy->transport->ops->write(proxy->transport, disk, prefix, blocks, count,
                                        stored_bytes);
}

status proxy_check(struct proxy *proxy, const struct address *addresses, size_t count,
                   status *results)
{
    struct presence *answers = calloc(count + 1, sizeof *answers);
    if (!answers)
        return error_memory();
    status code = proxy_probe(proxy, false, addresses, count, answers);
    for (size_t i = 0; i < count; i++)
        results[i] = answers[i].state == PRESENCE_ABSENT ? ERR_MISSING
                     : answers[i].state == PRESENCE_LOST ? ERR_CORRUPT
                                                         : OK;
    free(answers);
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

status proxy_find_roots(struct proxy *proxy, const struct root_query *query, struct root_list *out)
{
    struct map *map = coordinator_map(proxy->coordinator);
    status code = OK;
    root_list_free(out);
    for (size_t i = 0; code == OK && i < map->pb->n_supernodes; i++) {
        const Pb__Supernode *supernode = map->pb->supernodes[i];
        struct root_list own = {0}, merged = {0};
        code = proxy->transport->ops->find_roots(proxy->transport, supernode_writer_disk(supernode),
                                                 supernode_prefix(supernode), query, &own);
        if (code == OK)
            code = merge_roots(out, &own, query->limit, &merged);
        root_list_free(&own);
        root_list_free(out);
        *out = merged;
    }
    map_release(map);
    return code;
}

static status replace_keyring(void *context, struct map *draft)
{
    return field_set(&draft->pb->keyring, buffer_slice(context));
}

status proxy_set_passphrase(struct proxy *proxy, struct slice passphrase)
{
    struct buffer wrapped = {0};
    status code = keyring_wrap(proxy->env, &proxy->keyring, passphrase, &wrapped);
    if (code == OK)
        code = coordinator_change(proxy->coordinator, replace_keyring, &wrapped);
    buffer_free(&wrapped);
    TRY(code);

    struct map *map = coordinator_map(proxy->coordinator);
    size_t absent = 0;
    for (uint32_t disk = 0; disk < map->pb->n_disks; disk++)
        absent += !coordinator_disk_is_up(proxy->coordinator, disk);
    map_release(map);
    if (absent)
        env_log(proxy->env, LOG_WARNING,
                "the old passphrase still opens the keys on %zu absent disk(s), until they return "
                "and the store is written to",
                absent);
    return OK;
}
