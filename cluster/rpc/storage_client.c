/* Getting a call to the right server, and finding out which servers answer. */
#include "cluster/rpc/storage_client_private.h"

#include "cluster/calls/lists.h"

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

static struct remote *remote_of(struct transport *transport)
{
    return CONTAINER_OF(transport, struct remote, transport);
}

void errand_begin(struct storage_call *errand, struct transport *transport, Pb__StorageCall kind)
{
    *errand =
        (struct storage_call){remote_of(transport), kind, .request = PB__STORAGE_REQUEST__INIT};
}

status errand_end(struct storage_call *errand, status code)
{
    buffer_free(&errand->list);
    message_free(errand->reply);
    return code;
}

static bool wants_newer_proof(const struct buffer *answer)
{
    Pb__StorageReply *reply = NULL;
    bool wants =
        answer->size &&
        message_unpack(&pb__storage_reply__descriptor, buffer_slice(answer), &reply) == OK &&
        reply->wants_newer_proof;
    message_free(reply);
    return wants;
}

static status call_server(struct storage_call *errand, const struct destination *to,
                          int64_t timeout_ns, struct buffer *answer)
{
    struct remote *remote = errand->remote;
    struct key_proofs proofs = {0};
    if (remote->prover.prove && errand->kind != PB__STORAGE_CALL__STORAGE_INVENTORY)
        TRY(remote->prover.prove(remote->prover.context, &proofs));
    Pb__StorageRequest request = errand->request;
    request.key_proofs = field_borrow(key_proofs_slice(&proofs));

    struct buffer body = {0}, unwanted = {0};
    status code = message_pack(&request.base, &body);
    if (code == OK)
        code = remote->network->ops->call(
            remote->network, to,
            &(struct request){errand->kind, buffer_slice(&body), errand->parts, errand->part_count},
            timeout_ns, (struct reply){answer, errand->payload ? errand->payload : &unwanted});
    buffer_free(&body);
    buffer_free(&unwanted);
    return code;
}

static status send_errand(struct storage_call *errand, const struct map *map, uint32_t server,
                          int64_t timeout_ns)
{
    struct destination to = {.address = map->pb->servers[server]->address};
    memcpy(to.key.bytes, map->pb->servers[server]->key.data, KEY_BYTES);
    TRY(buffer_status(&errand->list));
    errand->request.map_version = map->pb->version;
    errand->request.list = field_borrow(buffer_slice(&errand->list));

    struct buffer answer = {0};
    status code = call_server(errand, &to, timeout_ns, &answer);
    /* The server has heard of a change of the passphrase before us, and must not count as away. */
    if (code == ERR_UNAVAILABLE && wants_newer_proof(&answer)) {
        members_catch_up(errand->remote->members, UINT64_MAX);
        buffer_clear(&answer);
        code = call_server(errand, &to, timeout_ns, &answer);
    }
    if (code == OK &&
        message_unpack(&pb__storage_reply__descriptor, buffer_slice(&answer), &errand->reply) != OK)
        code = error_wrap(ERR_IO, "%s", to.address);
    buffer_free(&answer);
    return code;
}

status errand_to_server(struct storage_call *errand, uint32_t server)
{
    struct map *map = coordinator_map(errand->remote->coordinator);
    status code = send_errand(errand, map, server, disk_timeout_ns);
    map_release(map);
    return code;
}

static void note_server_away(struct remote *remote, const struct map *map, uint32_t server)
{
    for (uint32_t disk = 0; disk < map->pb->n_disks; disk++)
        if (map->pb->disks[disk]->server == server)
            members_note_disk(remote->members, disk, DISK_ABSENT, error_message());
}

static void take_inventory(struct remote *remote, const struct map *map, uint32_t server)
{
    struct storage_call errand;
    errand_begin(&errand, &remote->transport, PB__STORAGE_CALL__STORAGE_INVENTORY);
    status code = send_errand(&errand, map, server, disk_timeout_ns);
    if (code != OK && code != ERR_CANCELLED && code != ERR_MEMORY)
        note_server_away(remote, map, server);
    struct cursor in = {0};
    if (code == OK)
        in = cursor_over(slice_of_field(errand.reply->list));
    while (in.left && !in.failed) {
        uint32_t disk = cursor_bounded(&in, UINT32_MAX), state = cursor_bounded(&in, UINT8_MAX);
        if (!in.failed && disk < map->pb->n_disks && map->pb->disks[disk]->server == server)
            members_note_disk(remote->members, disk, MIN(state, DISK_HUNG),
                              "its server cannot use it");
    }
    (void)errand_end(&errand, code);
}

status errand_to_disk(struct storage_call *errand, uint32_t disk)
{
    struct map *map = coordinator_map(errand->remote->coordinator);
    uint32_t server = map->pb->disks[disk]->server;
    errand->request.disk = disk;
    status code = send_errand(errand, map, server, disk_timeout_ns);
    if (code == ERR_UNAVAILABLE)
        note_server_away(errand->remote, map, server);
    map_release(map);
    return code;
}

static status try_chain(struct storage_call *errand, const struct map *map, struct prefix prefix,
                        bool needs_writer)
{
    struct coordinator *coordinator = errand->remote->coordinator;
    const Pb__Supernode *supernode = map_find(map, prefix);
    if (!supernode)
        return error_new(ERR_RETRY, "the map has no such supernode");
    uint32_t disk = supernode_writer_disk(supernode);
    for (size_t c = 0; !needs_writer && c < supernode->n_components; c++)
        if (!coordinator_disk_is_in_place(coordinator, disk))
            disk = component_home(supernode->components[c]);
    if (coordinator_disk_is_in_place(coordinator, disk))
        return send_errand(errand, map, map->pb->disks[disk]->server, chain_timeout_ns);
    for (size_t c = 0; !needs_writer && c < supernode->n_components; c++) {
        uint32_t home = component_home(supernode->components[c]);
        struct hosts hosts = members_hosts(errand->remote->members, home);
        /* A host may be newer than this map. */
        if (!hosts.count || hosts.servers[0] >= map->pb->n_servers)
            continue;
        status code = send_errand(errand, map, hosts.servers[0], chain_timeout_ns);
        if (code == ERR_UNAVAILABLE)
            members_note_host(errand->remote->members, home, hosts.servers[0], false);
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
                      map->pb->disks[disk]->node, prefix_format(prefix, text));
}

status errand_to_chain(struct storage_call *errand, struct prefix prefix, bool needs_writer)
{
    struct remote *remote = errand->remote;
    int64_t deadline_ns = env_now_ns(remote->env) + writer_patience_ns;
    errand->request.prefix_bits = prefix.bits;
    errand->request.prefix_length = prefix.length;
    for (;;) {
        if (!needs_writer)
            remote_search_if_short(remote, prefix);
        struct map *map = coordinator_map(remote->coordinator);
        status code = try_chain(errand, map, prefix, needs_writer);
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
    bool is_own = map->pb->disks[disk]->server == remote->own.number;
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
    for (uint32_t disk = 0; disk < map->pb->n_disks; disk++)
        if (map->pb->disks[disk]->server == remote->own.number)
            members_note_disk(remote->members, disk,
                              remote->own.disk_state(remote->own.context, disk),
                              "it is missing, has failed or hangs");
}

static void add_probes(struct remote *remote, const struct map *map)
{
    while (remote->probes.count < map->pb->n_servers && ARRAY_RESERVE(&remote->probes, 1) == OK) {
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
    for (uint32_t disk = 0; disk < map->pb->n_disks; disk++)
        if (map->pb->disks[disk]->server < remote->probes.count && map_disk_votes(map, disk) &&
            !coordinator_disk_is_in_place(remote->coordinator, disk))
            remote->probes.items[map->pb->disks[disk]->server]->ticks_left = 0;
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
    *remote = (struct remote){{&remote_ops},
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
    remote_forget_findings(remote);
    monitor_free(remote->searching);
    free(remote);
}

struct transport *remote_transport(struct remote *remote)
{
    return &remote->transport;
}
