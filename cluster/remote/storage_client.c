/* Gets each call to the right server, and probes the servers to find out which of them answer. */
#include "cluster/remote/storage_client_private.h"

#include <stdlib.h>
#include <string.h>

enum {
    PROBE_THREADS = 32,
    TICKS_PER_CHECKUP = 5 /* a server with a disk away is probed at every tick */
};

static const int64_t probe_pause_ns = 200 * MILLISECOND_NS;
static const int64_t retry_pause_ns = 50 * MILLISECOND_NS;
static const int64_t writer_patience_ns = 8 * SECOND_NS;
/* A server that is gone is noticed long before these. They are for one whose disk hangs. */
static const int64_t disk_timeout_ns = 60 * SECOND_NS;
static const int64_t chain_timeout_ns = 600 * SECOND_NS;

struct probe {
    struct task task;
    struct remote *remote;
    uint32_t server;
    unsigned ticks_left;
    atomic_bool running;
};

/* A proxy's calls carry its proofs of the newest sealing key. */
static status send_with_proofs(struct remote *remote, struct rpc *call,
                               const struct rpc_target *target)
{
    Pb__StorageHeader *header = call->header;
    struct key_proofs proofs = {0};
    if (remote->prover.prove && call->method->input != &pb__inventory_request__descriptor)
        TRY(remote->prover.prove(remote->prover.context, &proofs));
    header->key_proofs = arena_bytes(&call->arena, key_proofs_slice(&proofs));
    return rpc_send(call, target);
}

static status send_to_server(struct remote *remote, struct rpc *call, const struct map *map,
                             uint32_t server, int64_t timeout_ns)
{
    struct rpc_target target = {
        remote->network, {.address = map_server(map, server)->address}, .timeout_ns = timeout_ns};
    memcpy(target.to.key.bytes, map_server(map, server)->key.data, KEY_BYTES);
    Pb__StorageHeader *header = call->header;
    header->map_version = map_version(map);
    status code = send_with_proofs(remote, call, &target);
    const Pb__StorageReplyHeader *reply = call->reply_header;
    if (code != ERR_UNAVAILABLE || !reply->wants_newer_proof)
        return code;
    /* The server has heard of a change of the passphrase before us, and must not count as away. */
    members_catch_up(remote->members, UINT64_MAX);
    return send_with_proofs(remote, call, &target);
}

static void note_server_away(struct remote *remote, const struct map *map, uint32_t server)
{
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        if (map_disk(map, disk)->server == server)
            members_note_disk(remote->members, disk, DISK_ABSENT, error_message());
}

static void take_inventory(struct remote *remote, const struct map *map, uint32_t server)
{
    struct rpc call;
    rpc_begin(&call, &storage_api, &pb__inventory_request__descriptor);
    status code = send_to_server(remote, &call, map, server, disk_timeout_ns);
    if (code != OK && code != ERR_STOPPING && code != ERR_MEMORY)
        note_server_away(remote, map, server);
    const Pb__InventoryReply *reply = call.reply;
    for (size_t i = 0; code == OK && i < reply->n_disks; i++) {
        const Pb__InventoryReply__Row *row = reply->disks[i];
        if (row->disk < map_disk_count(map) && map_disk(map, row->disk)->server == server)
            members_note_disk(remote->members, row->disk, MIN(row->state, DISK_HUNG),
                              "its server cannot use it");
    }
    (void)rpc_end(&call, code);
}

status send_to_disk(struct transport *transport, struct rpc *call, uint32_t disk)
{
    struct remote *remote = remote_of(transport);
    Pb__StorageHeader *header = call->header;
    header->disk = disk;
    struct map *map = coordinator_map(remote->coordinator);
    uint32_t server = map_disk(map, disk)->server;
    status code = send_to_server(remote, call, map, server, disk_timeout_ns);
    if (code == ERR_UNAVAILABLE)
        note_server_away(remote, map, server);
    map_release(map);
    return code;
}

status send_to_host(struct transport *transport, struct rpc *call, uint32_t disk, uint32_t host)
{
    struct remote *remote = remote_of(transport);
    Pb__StorageHeader *header = call->header;
    header->disk = disk;
    header->is_moved = true;
    struct map *map = coordinator_map(remote->coordinator);
    status code = send_to_server(remote, call, map, host, disk_timeout_ns);
    map_release(map);
    if (code == ERR_UNAVAILABLE || code == ERR_IO)
        members_note_host(remote->members, disk, host, false);
    /* A host's failure says nothing about what the disk itself holds. */
    return code == OK || code == ERR_MEMORY ? code : ERR_RETRY;
}

status send_to_any_copy(struct transport *transport, struct rpc *call, uint32_t disk,
                        uint32_t *host)
{
    struct remote *remote = remote_of(transport);
    struct hosts hosts = members_hosts(remote->members, disk);
    size_t payload_size = call->payload ? call->payload->size : 0;
    status code = hosts.count && !coordinator_disk_is_in_place(remote->coordinator, disk)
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

static status try_chain(struct remote *remote, struct rpc *call, const struct map *map,
                        struct prefix prefix, bool needs_writer)
{
    struct coordinator *coordinator = remote->coordinator;
    const Pb__Supernode *supernode = map_find(map, prefix);
    if (!supernode)
        return error_new(ERR_RETRY, "the map has no such supernode");
    uint32_t disk = supernode_writer_disk(supernode);
    for (size_t c = 0; !needs_writer && c < supernode->n_components; c++)
        if (!coordinator_disk_is_in_place(coordinator, disk))
            disk = component_home(supernode->components[c]);
    if (coordinator_disk_is_in_place(coordinator, disk))
        return send_to_server(remote, call, map, map_disk(map, disk)->server, chain_timeout_ns);
    for (size_t c = 0; !needs_writer && c < supernode->n_components; c++) {
        uint32_t home = component_home(supernode->components[c]);
        struct hosts hosts = members_hosts(remote->members, home);
        /* A host may be newer than this map. */
        if (!hosts.count || hosts.servers[0] >= map_server_count(map))
            continue;
        status code = send_to_server(remote, call, map, hosts.servers[0], chain_timeout_ns);
        if (code == ERR_UNAVAILABLE)
            members_note_host(remote->members, home, hosts.servers[0], false);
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
    struct remote *remote = remote_of(transport);
    int64_t deadline_ns = env_now_ns(remote->env) + writer_patience_ns;
    header_set_prefix(call->header, prefix);
    for (;;) {
        if (!needs_writer)
            remote_search_if_short(remote, prefix);
        struct map *map = coordinator_map(remote->coordinator);
        status code = try_chain(remote, call, map, prefix, needs_writer);
        map_release(map);
        if (code != ERR_UNAVAILABLE || env_now_ns(remote->env) > deadline_ns ||
            atomic_load(&remote->stopping))
            return code;
        env_sleep_ns(remote->env, retry_pause_ns);
    }
}

struct transport *remote_shortcut(struct transport *transport, uint32_t disk)
{
    struct remote *remote = remote_of(transport);
    struct map *map = coordinator_map(remote->coordinator);
    bool is_own = map_disk(map, disk)->server == remote->own.number;
    map_release(map);
    return is_own && !members_hosts(remote->members, disk).count ? remote->own.transport : NULL;
}

static void run_probe(struct task *task)
{
    struct probe *probe = CONTAINER_OF(task, struct probe, task);
    struct map *map = coordinator_map(probe->remote->coordinator);
    take_inventory(probe->remote, map, probe->server);
    map_release(map);
    atomic_store(&probe->running, false);
}

static void note_own_disks(struct remote *remote, const struct map *map)
{
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        if (map_disk(map, disk)->server == remote->own.number)
            members_note_disk(remote->members, disk,
                              remote->own.disk_state(remote->own.context, disk),
                              "it is missing, has failed or hangs");
}

static void add_probes(struct remote *remote, const struct map *map)
{
    while (remote->probes.count < map_server_count(map) &&
           ARRAY_RESERVE(&remote->probes, 1) == OK) {
        struct probe *probe = malloc(sizeof *probe);
        if (!probe)
            return;
        *probe =
            (struct probe){{.run = run_probe}, remote, (uint32_t)remote->probes.count, 0, false};
        remote->probes.items[remote->probes.count++] = probe;
    }
}

static void probe_servers(void *context)
{
    struct remote *remote = context;
    struct map *map = coordinator_map(remote->coordinator);
    note_own_disks(remote, map);
    add_probes(remote, map);
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        if (map_disk(map, disk)->server < remote->probes.count && map_disk_votes(map, disk) &&
            !coordinator_disk_is_in_place(remote->coordinator, disk))
            remote->probes.items[map_disk(map, disk)->server]->ticks_left = 0;
    for (size_t i = 0; i < remote->probes.count; i++) {
        struct probe *probe = remote->probes.items[i];
        if (probe->ticks_left) {
            probe->ticks_left--;
        } else if (i != remote->own.number && !atomic_exchange(&probe->running, true)) {
            probe->ticks_left = TICKS_PER_CHECKUP - 1;
            pool_submit(remote->pool, &probe->task);
        }
    }
    map_release(map);
}

status remote_new(const struct env *env, struct network *network, struct members *members,
                  struct remote **out)
{
    struct remote *remote = malloc(sizeof *remote);
    if (!remote)
        return error_memory();
    *remote = (struct remote){{&remote_disk_calls, &remote_chain_calls, &remote_admin_calls},
                              env,
                              network,
                              members,
                              members_coordinator(members),
                              .own.number = NO_SERVER,
                              .searching = monitor_new(env)};
    if (!remote->searching) {
        free(remote);
        return error_memory();
    }
    *out = remote;
    return OK;
}

void remote_set_prover(struct remote *remote, struct prover prover)
{
    remote->prover = prover;
}

status remote_start(struct remote *remote, const struct own_server *own)
{
    if (own)
        remote->own = *own;
    struct map *map = coordinator_map(remote->coordinator);
    note_own_disks(remote, map);
    map_release(map);
    TRY(pool_new(remote->env, PROBE_THREADS, &remote->pool));
    return ticker_start(remote->env, probe_pause_ns, probe_servers, remote, &remote->ticker);
}

void remote_stop(struct remote *remote)
{
    if (!remote || atomic_exchange(&remote->stopping, true))
        return;
    ticker_stop(remote->ticker);
    remote->network->ops->cancel(remote->network);
    pool_free(remote->pool);
}

void remote_free(struct remote *remote)
{
    if (!remote)
        return;
    remote_stop(remote);
    for (size_t i = 0; i < remote->probes.count; i++)
        free(remote->probes.items[i]);
    free(remote->probes.items);
    remote_forget_results(remote);
    monitor_free(remote->searching);
    free(remote);
}

struct transport *remote_transport(struct remote *remote)
{
    return &remote->transport;
}
