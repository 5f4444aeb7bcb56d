#include "proxyd/api/driver_calls.h"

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

static status relay(struct api_request *in, const struct map *map, struct rpc *call,
                    const char *node)
{
    const Pb__Server *server;
    TRY(find_server(map, node, &server));
    struct destination to = {.address = server->address};
    memcpy(to.key.bytes, server->key.data, KEY_BYTES);
    struct key_proofs proofs;
    in->proxy->coordinator->ops->refresh(in->proxy->coordinator);
    TRY(sealing_keys_prove(in->proxy->keys, &proofs));
    Pb__StorageHeader *header = call->header;
    header->key_proofs = arena_bytes(&call->arena, key_proofs_slice(&proofs));
    status code = rpc_send(
        call, &(struct rpc_target){in->api->settings.network, to, .timeout_ns = order_timeout_ns});
    /* Another proxy would do no better. */
    return code == OK ? OK : error_wrap(code == ERR_UNAVAILABLE ? ERR_IO : code, "%s", node);
}

status serve_driver_order(struct api_request *in)
{
    struct driver_interface *drivers = in->api->settings.drivers;
    Pb__DriverOrder *order = in->call->request;
    if (!drivers)
        return error_new(ERR_REFUSED, "only the servers of a cluster load drivers");
    if (!*order->node)
        return drivers->execute(drivers, &in->api->service, order, in->arena, in->call->reply);
    SCOPED_MAP *map = coordinator_map(in->proxy->coordinator);
    SCOPED_BUFFER reports = {0};
    SCOPED_RPC call;
    rpc_begin(&call, &storage_api, &pb__driver_order__descriptor);
    call.request = order;
    TRY(relay(in, map, &call, order->node));
    TRY(message_pack(call.reply, &reports));
    return arena_unpack(in->arena, call.method->output, buffer_slice(&reports), &in->call->reply);
}
