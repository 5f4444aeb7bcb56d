/* Probes storage servers, to find out which disks answer.
 *
 * An idle process sends a fixed number of probes a second, however large the cluster is. They go in
 * turn to the servers that matter to it. For the others it relies on their leases: any server is
 * probed at once when there is news of one of its disks. A call that fails is news too. */
#include "base/pool.h"
#include "base/ticker.h"
#include "cluster/storage_rpc/storage_client_private.h"

#include <stdlib.h>

enum {
    PROBE_THREADS = 32
};

static const int64_t tick_pause_ns = 200 * MILLISECOND_NS;

/* Why a server is probed, although there is no news of it. */
enum probe_reason {
    REASON_NONE,
    REASON_CHECKUP, /* we rely on it */
    REASON_RETRY,   /* a disk of it is away, and no lease will tell us when that ends */
    REASON_COUNT
};

static const struct {
    unsigned most_per_tick; /* of all servers together */
    unsigned pause_ticks;   /* for each server */
} rates[REASON_COUNT] = {[REASON_CHECKUP] = {2, 5}, [REASON_RETRY] = {4, 1}};

struct probe {
    struct task task;
    struct storage_client *client;
    uint32_t server;
    enum probe_reason reason;
    uint64_t news_version, probed_version; /* of the membership */
    uint64_t probed_tick;
    atomic_bool running;
};

struct probes {
    struct storage_client *client;
    struct ticker *ticker;
    struct pool *pool;
    struct ARRAY_OF(struct probe *) by_server;
    uint64_t tick;
    uint32_t turns[REASON_COUNT]; /* the next server, modulo their number */
    /* From which the reasons were worked out. */
    struct map *map;
    struct membership_view membership;
};

static void run_probe(struct task *task)
{
    struct probe *probe = CONTAINER_OF(task, struct probe, task);
    SCOPED_MAP *map = coordinator_map(probe->client->coordinator);
    take_inventory(probe->client, map, probe->server);
    atomic_store(&probe->running, false);
}

static void note_own_disks(struct storage_client *client, const struct map *map)
{
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        if (map_disk(map, disk)->server == client->own.number)
            members_note_disk(client->members, disk,
                              client->own.disk_state(client->own.context, disk),
                              "it is missing, has failed or hangs");
}

static status add_probes(struct probes *probes, const struct map *map)
{
    while (probes->by_server.count < map_server_count(map)) {
        TRY(ARRAY_RESERVE(&probes->by_server, 1));
        struct probe *probe = malloc(sizeof *probe);
        if (!probe)
            return error_memory();
        *probe = (struct probe){
            {.run = run_probe}, probes->client, .server = (uint32_t)probes->by_server.count};
        probes->by_server.items[probes->by_server.count++] = probe;
    }
    return OK;
}

/* ---- Which servers matter ---- */

static struct probe *probe_for(const struct probes *probes, uint32_t disk)
{
    return probes->by_server.items[map_disk(probes->map, disk)->server];
}

static void give_reason(const struct probes *probes, uint32_t disk, enum probe_reason reason)
{
    struct probe *probe = probe_for(probes, disk);
    if (!map_disk_is_removed(probes->map, disk))
        probe->reason = MAX(probe->reason, reason);
}

/* Whether this server writes the supernode, or may be asked in the place of a writer that is away.
 */
static bool answers_for(const struct probes *probes, const Pb__Supernode *supernode)
{
    struct coordinator *coordinator = probes->client->coordinator;
    uint32_t own = probes->client->own.number, writer = supernode_writer_disk(supernode);
    bool has_home = false;
    for (size_t c = 0; c < supernode->n_components; c++)
        has_home |= map_disk(probes->map, component_home(supernode->components[c]))->server == own;
    return has_home &&
           (map_disk(probes->map, writer)->server == own ||
            (coordinator->ops->disk_flags(coordinator, writer) & DISK_FLAGS_ALL) != DISK_FLAGS_ALL);
}

/* Returns whether the server may hold a lease, although we cannot reach this disk of it. */
static bool review_disk(const struct probes *probes, uint32_t disk)
{
    struct coordinator *coordinator = probes->client->coordinator;
    struct probe *probe = probe_for(probes, disk);
    probe->news_version = MAX(probe->news_version, coordinator_disk_version(coordinator, disk));
    unsigned flags = coordinator->ops->disk_flags(coordinator, disk);
    bool is_in_doubt =
        flags & DISK_FLAG_MOVED ||
        (!(flags & DISK_FLAG_UP) && (flags & DISK_FLAG_LEASED || !probes->membership.current));
    if (is_in_doubt)
        give_reason(probes, disk, REASON_RETRY);
    return is_in_doubt;
}

static void review_reasons(const struct probes *probes)
{
    const struct map *map = probes->map;
    for (size_t i = 0; i < probes->by_server.count; i++)
        probes->by_server.items[i]->reason = REASON_NONE;
    /* A proxy reads from every server, and without etcd no lease tells of any. */
    bool all_matter = probes->client->own.number == NO_SERVER || !probes->membership.current;
    /* If a server with a lease does not answer, we may be cut off. That takes a count of all. */
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        all_matter |= review_disk(probes, disk);
    for (size_t i = 0; !all_matter && i < map_supernode_count(map); i++) {
        const Pb__Supernode *supernode = map_supernode(map, i);
        if (!answers_for(probes, supernode))
            continue;
        all_matter = supernode->may_overflow;
        for (size_t c = 0; c < supernode->n_components; c++)
            for (size_t s = 0; s < supernode->components[c]->n_stays; s++)
                give_reason(probes, supernode->components[c]->stays[s]->disk, REASON_CHECKUP);
    }
    for (uint32_t disk = 0; all_matter && disk < map_disk_count(map); disk++)
        give_reason(probes, disk, REASON_CHECKUP);
}

/* ---- Sending ---- */

/* Returns false for our own server, and for one whose last probe is still under way. */
static bool send_probe(const struct probes *probes, struct probe *probe)
{
    if (probe->server == probes->client->own.number || atomic_exchange(&probe->running, true))
        return false;
    probe->probed_version = probe->news_version;
    probe->probed_tick = probes->tick;
    pool_submit(probes->pool, &probe->task);
    return true;
}

static void send_in_turn(struct probes *probes, enum probe_reason reason)
{
    size_t count = probes->by_server.count;
    for (size_t i = 0, sent = 0; i < count && sent < rates[reason].most_per_tick; i++) {
        struct probe *probe = probes->by_server.items[probes->turns[reason]++ % count];
        if (probe->reason == reason &&
            probes->tick - probe->probed_tick >= rates[reason].pause_ticks)
            sent += send_probe(probes, probe);
    }
}

/* A server is often first needed when another has died, and a name server may have died too. */
static void look_up_servers(struct network *network, const struct map *map)
{
    for (uint32_t server = 0; server < map_server_count(map); server++)
        network->ops->expect(network, map_server(map, server)->address);
}

static void tick(void *context)
{
    struct probes *probes = context;
    struct coordinator *coordinator = probes->client->coordinator;
    struct membership_view membership = coordinator_membership(coordinator);
    SCOPED_MAP *map = coordinator_map(coordinator);
    note_own_disks(probes->client, map);
    if (add_probes(probes, map) != OK)
        return;
    if (map != probes->map)
        look_up_servers(probes->client->network, map);
    if (map != probes->map || membership.version != probes->membership.version ||
        membership.current != probes->membership.current) {
        map_release(probes->map);
        probes->map = map_retain(map);
        probes->membership = membership;
        review_reasons(probes);
    }
    probes->tick++;
    for (size_t i = 0; i < probes->by_server.count; i++) {
        struct probe *probe = probes->by_server.items[i];
        if (probe->news_version != probe->probed_version)
            (void)send_probe(probes, probe);
    }
    send_in_turn(probes, REASON_RETRY);
    send_in_turn(probes, REASON_CHECKUP);
}

status probes_start(struct storage_client *client)
{
    struct probes *probes = client->probes = calloc(1, sizeof *probes);
    if (!probes)
        return error_memory();
    probes->client = client;
    /* Processes that start together must not all ask the same server at the same time. */
    env_random(client->env, probes->turns, sizeof probes->turns);
    SCOPED_MAP *map = coordinator_map(client->coordinator);
    note_own_disks(client, map);
    TRY(pool_new(client->env, PROBE_THREADS, &probes->pool));
    return ticker_start(client->env, tick_pause_ns, tick, probes, &probes->ticker);
}

void probes_stop(struct probes *probes)
{
    if (!probes)
        return;
    ticker_stop(probes->ticker);
    pool_free(probes->pool);
    for (size_t i = 0; i < probes->by_server.count; i++)
        free(probes->by_server.items[i]);
    free(probes->by_server.items);
    map_release(probes->map);
    free(probes);
}
