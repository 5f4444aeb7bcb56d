/* Orders to drivers: this proxy's own, or those of a storage server, which no client can call. */
#include "proxyd/api/api_private.h"

#include "proto/driver.pb-c.h"
#include "proto/storage.pb-c.h"

#include <string.h>

static const int64_t order_timeout_ns = 600 * SECOND_NS;

static status find_server(const struct map *map, const char *name, const Pb__Server **out)
{
    *out = NULL;
    for (size_t i = 0; i < map->pb->n_disks; i++) {
        const Pb__Disk *disk = map->pb->disks[i];
        const Pb__Server *server = map->pb->servers[disk->server];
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

static status relay(struct visit *visit, const struct map *map, const char *node)
{
    const Pb__Server *server;
    TRY(find_server(map, node, &server));
    struct destination to = {.address = server->address};
    memcpy(to.key.bytes, server->key.data, KEY_BYTES);
    struct key_proofs proofs;
    visit->proxy->coordinator->ops->refresh(visit->proxy->coordinator);
    TRY(keys_prove(visit->proxy->keys, &proofs));
    const struct slice payload = key_proofs_slice(&proofs);
    const struct request request = {PB__STORAGE_CALL__STORAGE_DRIVER,
                                    slice_of_field(visit->request->detail), &payload, 1};
    struct network *network = visit->api->network;
    status code = network->ops->call(network, &to, &request, order_timeout_ns,
                                     (struct reply){&visit->detail, visit->payload});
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
    status code = map ? relay(visit, map, order->node)
                      : api->drivers->obey(api->drivers, &api->service, encoded, &visit->detail);
    map_release(map);
    message_free(order);
    return code;
}
