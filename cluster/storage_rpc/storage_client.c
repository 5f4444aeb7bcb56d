/* Gets each call to the right server, and notes which servers answer. */
#include "cluster/storage_rpc/storage_client_private.h"

#include <stdlib.h>
#include <string.h>

static const int64_t retry_pause_ns = 50 * MILLISECOND_NS;
static const int64_t writer_patience_ns = 8 * SECOND_NS;
/* A server that is gone is noticed long before these. They are for one whose disk hangs. */
static const int64_t disk_timeout_ns = 60 * SECOND_NS;
static const int64_t chain_timeout_ns = 600 * SECOND_NS;

/* A proxy's calls carry its proofs of the newest sealing key. */
static status send_with_proofs(struct storage_client *client, struct rpc *call,
                               const struct rpc_target *target)
{
    Pb__StorageHeader *header = call->header;
    struct key_proofs proofs = {0};
    if (client->prover.prove && call->method->input != &pb__inventory_request__descriptor)
        TRY(client->prover.prove(client->prover.context, &proofs));
    header->key_proofs = arena_bytes(&call->arena, key_proofs_slice(&proofs));
    return rpc_send(call, target);
}

static status send_to_server(struct storage_client *client, struct rpc *call, const struct map *map,
                             uint32_t server, int64_t timeout_ns)
{
    struct rpc_target target = {
        client->network, {.address = map_server(map, server)->address}, .timeout_ns = timeout_ns};
    memcpy(target.to.key.bytes, map_server(map, server)->key.data, KEY_BYTES);
    Pb__StorageHeader *header = call->header;
    header->map_version = map_version(map);
    status code = send_with_proofs(client, call, &target);
    const Pb__StorageReplyHeader *reply = call->reply_header;
    if (code != ERR_UNAVAILABLE || !reply->wants_newer_proof)
        return code;
    /* The server has heard of a change of the passphrase before us, and must not count as away. */
    members_catch_up(client->members, UINT64_MAX);
    return send_with_proofs(client, call, &target);
}

static void note_server_away(struct storage_client *client, const struct map *map, uint32_t server)
{
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        if (map_disk(map, disk)->server == server)
            members_note_disk(client->members, disk, DISK_ABSENT, error_message());
}

void take_inventory(struct storage_client *client, const struct map *map, uint32_t server)
{
    struct rpc call;
    rpc_begin(&call, &storage_api, &pb__inventory_request__descriptor);
    status code = send_to_server(client, &call, map, server, disk_timeout_ns);
    if (code != OK && code != ERR_STOPPING && code != ERR_MEMORY)
        note_server_away(client, map, server);
    const Pb__InventoryReply *reply = call.reply;
    for (size_t i = 0; code == OK && i < reply->n_disks; i++) {
        const Pb__InventoryReply__Row *row = reply->disks[i];
        if (row->disk < map_disk_count(map) && map_disk(map, row->disk)->server == server)
            members_note_disk(client->members, row->disk, MIN(row->state, DISK_HUNG),
                              "its server cannot use it");
    }
    (void)rpc_end(&call, code);
}

status send_to_disk(struct transport *transport, struct rpc *call, uint32_t disk)
{
    struct storage_client *client = client_of(transport);
    Pb__StorageHeader *header = call->header;
    header->disk = disk;
    SCOPED_MAP *map = coordinator_map(client->coordinator);
    uint32_t server = map_disk(map, disk)->server;
    status code = send_to_server(client, call, map, server, disk_timeout_ns);
    if (code == ERR_UNAVAILABLE)
        note_server_away(client, map, server);
    return code;
}

status send_to_host(struct transport *transport, struct rpc *call, uint32_t disk, uint32_t host)
{
    struct storage_client *client = client_of(transport);
    Pb__StorageHeader *header = call->header;
    header->disk = disk;
    header->is_moved = true;
    SCOPED_MAP *map = coordinator_map(client->coordinator);
    status code = send_to_server(client, call, map, host, disk_timeout_ns);
    if (code == ERR_UNAVAILABLE || code == ERR_IO)
        members_note_host(client->members, disk, host, false);
    /* A host's failure says nothing about what the disk itself holds. */
    return code == OK || code == ERR_MEMORY ? code : ERR_RETRY;
}

status send_to_any_copy(struct transport *transport, struct rpc *call, uint32_t disk,
                        uint32_t *host)
{
    struct storage_client *client = client_of(transport);
    struct hosts hosts = members_hosts(client->members, disk);
    size_t payload_size = call->payload ? call->payload->size : 0;
    status code = hosts.count && !coordinator_disk_is_in_place(client->coordinator, disk)
                      ? ERR_RETRY
                      : send_to_disk(transport, call, disk);
    for (unsigned i = 0; code != OK && i < hosts.count; i++) {
        if (call->payload)
            call->payload->size = payload_size;
        code = send_to_host(transport, call, disk, hosts.servers[i]);
        if (code == OK && host)
            *host = hosts.servers[i];
    }
    return code;
}

static status try_chain(struct storage_client *client, struct rpc *call, const struct map *map,
                        struct prefix prefix, bool needs_writer)
{
    struct coordinator *coordinator = client->coordinator;
    const Pb__Supernode *supernode = map_find(map, prefix);
    if (!supernode)
        return error_new(ERR_RETRY, "the map has no such supernode");
    uint32_t disk = supernode_writer_disk(supernode);
    for (size_t c = 0; !needs_writer && c < supernode->n_components; c++)
        if (!coordinator_disk_is_in_place(coordinator, disk))
            disk = component_home(supernode->components[c]);
    if (coordinator_disk_is_in_place(coordinator, disk))
        return send_to_server(client, call, map, map_disk(map, disk)->server, chain_timeout_ns);
    for (size_t c = 0; !needs_writer && c < supernode->n_components; c++) {
        uint32_t home = component_home(supernode->components[c]);
        struct hosts hosts = members_hosts(client->members, home);
        /* A host may be newer than this map. */
        if (!hosts.count || hosts.servers[0] >= map_server_count(map))
            continue;
        status code = send_to_server(client, call, map, hosts.servers[0], chain_timeout_ns);
        if (code == ERR_UNAVAILABLE)
            members_note_host(client->members, home, hosts.servers[0], false);
        return code;
    }

    char text[PREFIX_TEXT_BYTES];
    if (!needs_writer)
        return error_new(ERR_UNAVAILABLE, "no storage server of supernode %s can be reached",
                         prefix_format(prefix, text));
    bool others_could = coordinator->ops->may_claim(coordinator) == OK;
    if (others_could)
        error_set("no other has taken over yet");
    return error_wrap(ERR_UNAVAILABLE, "%s, the writer of supernode %s, is away",
                      map_disk(map, disk)->node, prefix_format(prefix, text));
}

status send_to_chain(struct transport *transport, struct rpc *call, struct prefix prefix,
                     bool needs_writer)
{
    struct storage_client *client = client_of(transport);
    int64_t deadline_ns = env_now_ns(client->env) + writer_patience_ns;
    header_set_prefix(call->header, prefix);
    for (;;) {
        if (!needs_writer)
            storage_client_search_if_short(client, prefix);
        struct map *map = coordinator_map(client->coordinator);
        status code = try_chain(client, call, map, prefix, needs_writer);
        map_release(map);
        if (code != ERR_UNAVAILABLE || env_now_ns(client->env) > deadline_ns ||
            atomic_load(&client->stopping))
            return code;
        env_sleep_ns(client->env, retry_pause_ns);
    }
}

struct transport *own_server_of(struct transport *transport, uint32_t disk)
{
    struct storage_client *client = client_of(transport);
    SCOPED_MAP *map = coordinator_map(client->coordinator);
    bool is_own = map_disk(map, disk)->server == client->own.number;
    return is_own && !members_hosts(client->members, disk).count ? client->own.transport : NULL;
}

status storage_client_new(const struct env *env, struct network *network, struct members *members,
                          struct storage_client **out)
{
    struct storage_client *client = malloc(sizeof *client);
    if (!client)
        return error_memory();
    *client =
        (struct storage_client){{&remote_disk_calls, &remote_chain_calls, &remote_admin_calls},
                                env,
                                network,
                                members,
                                members_coordinator(members),
                                .own.number = NO_SERVER,
                                .searching = monitor_new(env)};
    if (!client->searching) {
        free(client);
        return error_memory();
    }
    *out = client;
    return OK;
}

void storage_client_set_prover(struct storage_client *client, struct prover prover)
{
    client->prover = prover;
}

status storage_client_start(struct storage_client *client, const struct own_server *own)
{
    if (own)
        client->own = *own;
    return probes_start(client);
}

void storage_client_stop(struct storage_client *client)
{
    if (!client || atomic_exchange(&client->stopping, true))
        return;
    client->network->ops->cancel(client->network);
    probes_stop(client->probes);
}

void storage_client_free(struct storage_client *client)
{
    if (!client)
        return;
    storage_client_stop(client);
    forget_search_results(client);
    monitor_free(client->searching);
    free(client);
}

struct transport *storage_client_transport(struct storage_client *client)
{
    return &client->transport;
}
