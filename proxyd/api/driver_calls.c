/* Orders to drivers: this proxy's own, or those of a storage server, which no client can call. */
#include "proxyd/api/api_private.h"

#include "cluster/rpc/storage_api.h"

#include <string.h>

static const int64_t order_timeout_ns = 600 * SECOND_NS;

static status find_server(const struct map *map, const char *name, const Pb__Server **out)
{
    *out = NULL;
    for (size_t i = 0; i < map_disk_count(map); i++) {
        const Pb__Disk *disk = map_disk(map, i);
        const Pb__Server *server = map_server(map, disk->server);
        if (disk->duty == PB__DISK_DUTY__DUTY_REMOVED ||
            (strcmp(disk->node, name) != 0 && strcmp(server->address, name) != 0))
            continue;
        if (*out && *out != server)
            return error_new(ERR_INVALID,
                             "%s has several storage servers; name one by its address, such as %s",
                             name, server->address);
        *out = server;
    }
    return *out ? OK : error_new(ERR_MISSING, "the store has no node '%s'", name);
}

static status relay(struct visit *visit, const struct map *map, struct rpc *call, const char *node)
{
    const Pb__Server *server;
    TRY(find_server(map, node, &server));
    struct destination to = {.address = server->address};
    memcpy(to.key.bytes, server->key.data, KEY_BYTES);
    struct key_proofs proofs;
    visit->proxy->coordinator->ops->refresh(visit->proxy->coordinator);
    TRY(keys_prove(visit->proxy->keys, &proofs));
    Pb__StorageHeader *header = call->header;
    header->key_proofs = arena_bytes(&call->arena, key_proofs_slice(&proofs));
    status code = rpc_send(
        call, &(struct rpc_target){visit->api->network, to, .timeout_ns = order_timeout_ns});
    /* Another proxy would do no better. */
    return code == OK ? OK : error_wrap(code == ERR_UNAVAILABLE ? ERR_IO : code, "%s", node);
}

status serve_driver(struct visit *visit)
{
    struct api_server *api = visit->api;
    struct slice encoded = slice_of_field(visit->request->detail);
    if (!api->drivers)
        return error_new(ERR_REFUSED, "only the servers of a cluster load drivers");
    Pb__DriverOrder *order;
    if (message_unpack(&pb__driver_order__descriptor, encoded, &order) != OK)
        return ERR_INVALID;
    struct map *map = *order->node ? coordinator_map(visit->proxy->coordinator) : NULL;
    struct rpc call;
    rpc_begin(&call, &storage_api, &pb__driver_order__descriptor);
    call.request = order;
    status code =
        map ? relay(visit, map, &call, order->node)
            : api->drivers->obey(api->drivers, &api->service, order, &call.arena, call.reply);
    code = rpc_end(&call, code == OK ? message_pack(call.reply, &visit->detail) : code);
    map_release(map);
    message_free(order);
    return code;
}
