/* Runs a cluster of 12 nodes and one of 100, and checks that a node's background work does not grow
 * with the cluster. It prints what it has counted. */
#include "cluster/rpc/storage_api.h"
#include "sim/cluster.h"
#include "sim/contents.h"
#include "sim/jobs.h"
#include "sim/link_wraps.h"
#include "sim/operator.h"
#include "storaged/index/index.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    SMALL_NODES = 12,
    LARGE_NODES = 100,
    IDLE_SECONDS = 10,
    PATIENCE_SECONDS = 120,
    WATCHDOG_SECONDS = 500
};

static const double most_growth = 1.5;
static const int64_t quiet_ns = (LEASE_SECONDS + 1) * SECOND_NS;

static struct machine console;
static struct cluster small, large;

/* ---- Counting ---- */

/* A call counts once for each end, with its request and its reply. */
struct traffic {
    double messages, bytes;
};

static struct cluster *counted;
static struct traffic traffic[CLUSTER_MOST_MEMBERS], etcd_traffic;
static uint64_t synchruns_looked_up;

static void count_for(const struct machine *machine, size_t bytes)
{
    for (unsigned i = 0; i < counted->count; i++) {
        if (&counted->members[i].machine == machine) {
            traffic[i].messages++;
            traffic[i].bytes += (double)bytes;
        }
    }
}

static void count_etcd_message(const struct machine *machine, size_t bytes)
{
    count_for(machine, bytes);
    etcd_traffic.messages++;
    etcd_traffic.bytes += (double)bytes;
}

WRAP(status, rpc_serve,
     (const struct rpc_api *api, rpc_handler handler, void *context,
      const struct public_key *caller, const struct request *request, struct reply reply))
{
    status code = __real_rpc_serve(api, handler, context, caller, request, reply);
    if (!counted || !caller || api != &storage_api)
        return code;
    size_t bytes = request->body.size + reply.body->size + reply.payload->size;
    for (size_t i = 0; i < request->part_count; i++)
        bytes += request->parts[i].size;
    /* The servers are numbered as they were enrolled, and the one proxy comes after them. */
    uint32_t sender;
    if (!map_find_server(counted->accord.map, public_key_slice(caller), &sender))
        sender = counted->shape.nodes;
    count_for(&counted->members[sender].machine, bytes);
    count_for(machine_of(simulation_process(stage.simulation)), bytes);
    return code;
}

/* An assessment asks this once for each synchrun. */
WRAP(status, index_get_ranges,
     (struct index * index, uint64_t attempt_id, struct prefix prefix, uint64_t position,
      struct ranges *out))
{
    synchruns_looked_up++;
    return __real_index_get_ranges(index, attempt_id, prefix, position, out);
}

/* Each for one second. */
struct idle_load {
    struct traffic mean, busiest, proxy, etcd;
};

static struct traffic each_second(struct traffic total, unsigned sharers)
{
    return (struct traffic){total.messages / IDLE_SECONDS / sharers,
                            total.bytes / IDLE_SECONDS / sharers};
}

static struct idle_load measure_idle_load(struct cluster *cluster, const char *state)
{
    unsigned nodes = cluster->shape.nodes;
    struct traffic sum = {0}, most = {0};
    memset(traffic, 0, sizeof traffic);
    etcd_traffic = (struct traffic){0};
    counted = cluster;
    cluster->accord.listener = count_etcd_message;
    sleep_ns(IDLE_SECONDS * SECOND_NS);
    cluster->accord.listener = NULL;
    counted = NULL;
    for (unsigned i = 0; i < nodes; i++) {
        sum = (struct traffic){sum.messages + traffic[i].messages, sum.bytes + traffic[i].bytes};
        most = (struct traffic){MAX(most.messages, traffic[i].messages),
                                MAX(most.bytes, traffic[i].bytes)};
    }
    struct idle_load load = {each_second(sum, nodes), each_second(most, 1),
                             each_second(traffic[nodes], 1), each_second(etcd_traffic, nodes + 1)};
    (void)printf("%u nodes, %zu supernodes, %s; messages and bytes a second:\n"
                 "  mean node %.1f, %.0f; busiest node %.1f, %.0f; proxy %.1f, %.0f; "
                 "of a process's, with etcd %.1f, %.0f\n",
                 nodes, map_supernode_count(cluster->accord.map), state, load.mean.messages,
                 load.mean.bytes, load.busiest.messages, load.busiest.bytes, load.proxy.messages,
                 load.proxy.bytes, load.etcd.messages, load.etcd.bytes);
    return load;
}

static void compare(const char *what, struct traffic few, struct traffic many)
{
    if (few.messages == 0 || many.messages > most_growth * few.messages ||
        many.bytes > most_growth * few.bytes)
        violation("%s has %.2f times the messages and %.2f times the bytes in the large cluster",
                  what, many.messages / few.messages, many.bytes / few.bytes);
}

/* ---- A cluster ---- */

static void await_quiet(const struct cluster *cluster)
{
    int64_t deadline_ns = now_ns() + PATIENCE_SECONDS * SECOND_NS;
    for (int64_t since_ns = now_ns(); now_ns() - since_ns < quiet_ns;) {
        int64_t moment = cluster->accord.moment;
        sleep_ns(200 * MILLISECOND_NS);
        since_ns = moment == cluster->accord.moment ? since_ns : now_ns();
        if (now_ns() > deadline_ns)
            violation("the map or the leases keep changing");
    }
}

static sherd_store *start_cluster(struct cluster *cluster, const char *name, unsigned nodes)
{
    sherd_store *store;
    cluster_begin(cluster, name, (struct shape){12, 3, nodes, 1, 1, 0}, (struct store_settings){0});
    require(operator_open(cluster->location, cluster->key_file, NULL, PATIENCE_SECONDS, &store));
    return store;
}

static struct dag store_dag(sherd_store *store, unsigned number)
{
    struct dag dag = dag_at_random(number);
    require(dag_store(store, &dag, 0, &(struct dag_cache){0}, false));
    return dag;
}

static void require_health(sherd_store *store, enum store_health health)
{
    struct status_summary summary;
    require(operator_status(store, &summary));
    if (summary.health != health)
        violation("health is %d, and should be %d", summary.health, health);
}

/* ---- Health ---- */

static uint64_t count_lookups_of_status(sherd_store *store)
{
    synchruns_looked_up = 0;
    require_health(store, HEALTH_HEALTHY);
    return synchruns_looked_up;
}

static void check_running_totals(sherd_store *store, const struct cluster *cluster)
{
    struct snapshot snapshot;
    for (unsigned version = 1; version <= 40; version++)
        require(stream_store(store, "stream", version, &snapshot));
    await_quiet(cluster);
    uint64_t first = count_lookups_of_status(store), second = count_lookups_of_status(store);
    size_t chains = map_supernode_count(cluster->accord.map);
    (void)printf("status looks up %" PRIu64 " synchruns of %zu chains, and the next time %" PRIu64
                 "\n",
                 first, chains, second);
    if (first < 2 * chains || second > chains)
        violation("health is not kept as running totals");
}

/* ---- A dead disk ---- */

static bool has_disk(const Pb__Supernode *supernode, uint32_t disk)
{
    for (size_t c = 0; c < supernode->n_components; c++)
        if (component_has_disk(supernode->components[c], disk))
            return true;
    return false;
}

/* Just those supernodes must have begun a term in which the disk had a part. */
static void check_terms(const struct map *before, const struct cluster *cluster, uint32_t disk,
                        const char *event)
{
    unsigned own = 0;
    int64_t began_ns = now_ns();
    await_quiet(cluster);
    for (size_t i = 0; i < map_supernode_count(before); i++) {
        const Pb__Supernode *was = map_supernode(before, i);
        bool is_new = map_supernode(cluster->accord.map, i)->term != was->term;
        if (is_new != has_disk(was, disk))
            violation("after %s, supernode %zu has %s term", event, i,
                      is_new ? "a new" : "its old");
        own += is_new;
    }
    (void)printf(
        "%s: its %u supernodes begin a term, and none of the other %zu; the map changes %" PRIu64
        " times, for %.1f s\n",
        event, own, map_supernode_count(before) - own,
        map_version(cluster->accord.map) - map_version(before),
        (double)(now_ns() - quiet_ns - began_ns) / SECOND_NS);
}

/* A node has one disk, which has the node's number. */
static void check_dead_disk(struct cluster *cluster, sherd_store *store, const struct dag *dag)
{
    uint32_t disk = supernode_writer_disk(map_supernode(cluster->accord.map, 1));
    struct files *files = &cluster->members[disk].machine.files;
    SCOPED_MAP *before = map_retain(cluster->accord.map);
    (void)snprintf(files->troubled, sizeof files->troubled, "%s", member_disk(0));
    files->trouble = TROUBLE_WRITES;
    files->odds = 1;
    struct snapshot snapshot;
    for (unsigned version = 1; map_version(cluster->accord.map) == map_version(before); version++)
        require(stream_store(store, "stream", version, &snapshot));
    check_terms(before, cluster, disk, "a dead disk");
    require(dag_read(store, dag));
    require_health(store, HEALTH_DEGRADED);
}

/* It takes the writer of the first supernode, which also controls the map. */
static void check_dead_node(struct cluster *cluster, sherd_store *store, const struct dag *dag)
{
    uint32_t disk = supernode_writer_disk(map_supernode(cluster->accord.map, 0));
    SCOPED_MAP *before = map_retain(cluster->accord.map);
    machine_kill(&cluster->members[disk].machine, INDEX_BEHIND);
    check_terms(before, cluster, disk, "a dead node");
    require(dag_read(store, dag));

    SCOPED_MAP *without = map_retain(cluster->accord.map);
    member_start(&cluster->members[disk]);
    await_quiet(cluster);
    for (size_t i = 0; i < map_supernode_count(before); i++)
        if (has_disk(map_supernode(before, i), disk) &&
            map_supernode(cluster->accord.map, i)->term == map_supernode(without, i)->term)
            violation("supernode %zu has not noticed that its disk is back", i);
    require_health(store, HEALTH_HEALTHY);
}

static void run(unsigned seed, const char *scratch)
{
    (void)alarm(WATCHDOG_SECONDS);
    ASSERT(chdir(scratch) == 0);
    stage_begin(seed, "/proc/self/cwd");
    machine_adopt(&console, "console");

    sherd_store *store = start_cluster(&small, "small-", SMALL_NODES);
    check_running_totals(store, &small);
    struct idle_load few = measure_idle_load(&small, "idle");
    sherd_close(store);
    for (unsigned i = 0; i < small.count; i++)
        machine_kill(&small.members[i].machine, INDEX_GONE);

    store = start_cluster(&large, "large-", LARGE_NODES);
    struct dag dag = store_dag(store, 1);
    await_quiet(&large);
    require_health(store, HEALTH_HEALTHY);
    struct idle_load many = measure_idle_load(&large, "idle");
    compare("the mean node", few.mean, many.mean);
    compare("the busiest node", few.busiest, many.busiest);
    compare("the proxy", few.proxy, many.proxy);

    check_dead_node(&large, store, &dag);
    check_dead_disk(&large, store, &dag);
    many = measure_idle_load(&large, "idle with a dead disk");
    compare("the busiest node, while a disk is dead,", few.busiest, many.busiest);
    sherd_close(store);
}

static void blame(unsigned seed)
{
    (void)fprintf(stderr, "seed %u FAILED\n", seed);
}

/* An argument is the seed. */
int main(int count, char **arguments)
{
    unsigned seed = count > 1 ? (unsigned)strtoul(arguments[1], NULL, 10) : 1;
    (void)setvbuf(stdout, NULL, _IOLBF, 0);
    return (int)jobs_run((struct jobs){seed, seed, run, blame});
}
