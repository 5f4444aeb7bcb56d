#include "support/cluster_rig.h"

#include "base/vfs.h"
#include "cluster/map/map.h"
#include "storaged/server/cluster_server.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    FIRST_NODE_PORT = 7500,
    FIRST_PROXY_PORT = 7600
};

/* ZeroMQ, but for the calls that a partition would stop. */
struct severable {
    struct network network;
    struct network *real;
    struct rig_server *server;
};

static struct network *real_of(struct network *network)
{
    return CONTAINER_OF(network, struct severable, network)->real;
}

static status severable_call(struct network *network, const struct destination *to,
                             const struct request *request, int64_t timeout_ns, struct reply reply)
{
    const struct rig_server *server = CONTAINER_OF(network, struct severable, network)->server;
    bool is_severed = atomic_load(&server->is_cut_off);
    for (unsigned i = 0; i < RIG_MAX_NODES; i++)
        is_severed |= atomic_load(&server->rig->nodes[i].is_cut_off) &&
                      strcmp(server->rig->nodes[i].address, to->address) == 0;
    if (is_severed)
        return error_new(ERR_UNAVAILABLE, "%s is across the partition", to->address);
    return real_of(network)->ops->call(real_of(network), to, request, timeout_ns, reply);
}

static status severable_serve(struct network *network, const char *address, struct service *service)
{
    return real_of(network)->ops->serve(real_of(network), address, service);
}

static void severable_stop(struct network *network)
{
    real_of(network)->ops->stop(real_of(network));
}

static void severable_cancel(struct network *network)
{
    real_of(network)->ops->cancel(real_of(network));
}

static void severable_close(struct network *network)
{
    network_close(real_of(network));
    free(CONTAINER_OF(network, struct severable, network));
}

static void severable_expect(struct network *network, const char *address)
{
    real_of(network)->ops->expect(real_of(network), address);
}

static status join(const struct fabric *fabric, const struct env *env,
                   const struct identity *identity, struct network **out)
{
    static const struct network_ops ops = {severable_call,   severable_serve, severable_stop,
                                           severable_cancel, severable_close, severable_expect};
    struct severable *severable = malloc(sizeof *severable);
    ASSERT(severable);
    *severable = (struct severable){{&ops}, NULL, CONTAINER_OF(fabric, struct rig_server, fabric)};
    *out = &severable->network;
    return fabric_zeromq.join(&fabric_zeromq, env, identity, &severable->real);
}

static status swap_and_hold(struct consensus *consensus, int64_t revision, struct slice map)
{
    struct rig_server *server = CONTAINER_OF(consensus->ops, struct rig_server, consensus_ops);
    status code = server->real_ops->swap(consensus, revision, map);
    while (code == OK && atomic_load(&server->rig->holds_changes))
        env_sleep_ns(env_system(), 10 * MILLISECOND_NS);
    return code;
}

static void name_server(struct cluster_rig *rig, struct rig_server *server, unsigned port)
{
    server->fabric.join = join;
    server->rig = rig;
    (void)snprintf(server->name, sizeof server->name, "node-%u", port - FIRST_NODE_PORT);
    (void)snprintf(server->address, sizeof server->address, "tcp://%s:%u", rig->etcd.host, port);
    (void)snprintf(server->state, PATH_MAX, "%s/%s/state", rig->folder, server->name);
    (void)snprintf(server->disk, PATH_MAX, "%s/%s/disk", rig->folder, server->name);
    assert_ok(etcd_open(&rig->env, &rig->etcd_settings, &server->consensus));
    server->real_ops = server->consensus->ops;
    server->consensus_ops = *server->real_ops;
    server->consensus_ops.swap = swap_and_hold;
    server->consensus->ops = &server->consensus_ops;
}

static struct storage_settings settings_of(const struct rig_server *server,
                                           struct disk_setting *disk)
{
    *disk = (struct disk_setting){server->disk, 0};
    return (struct storage_settings){
        server->name, server->address, server->address, server->state, disk, 1, NULL, 0};
}

static void enrol(struct cluster_rig *rig)
{
    struct rig_server *server = &rig->nodes[rig->node_count++];
    struct disk_setting disk;
    struct storage_settings settings = settings_of(server, &disk);
    assert_ok(storage_node_enrol(&rig->env, server->consensus, &settings));
}

void cluster_rig_start_node(struct cluster_rig *rig, unsigned node)
{
    struct rig_server *server = &rig->nodes[node];
    struct disk_setting disk;
    struct storage_settings settings = settings_of(server, &disk);
    assert_ok(storage_node_start(&rig->env, &server->fabric, server->consensus, &settings,
                                 &server->storage));
}

void cluster_rig_add_node(struct cluster_rig *rig)
{
    enrol(rig);
    cluster_rig_start_node(rig, rig->node_count - 1);
}

void cluster_rig_start_proxy(struct cluster_rig *rig, unsigned proxy)
{
    struct rig_server *server = &rig->proxies[proxy];
    /* The second has no cache, so that what it reads comes from the disks. */
    struct proxy_settings settings = {
        .listen = server->address, .cache_bytes = proxy ? 0 : MIB, .sites = rig->sites};
    assert_ok(cluster_proxy_start(&rig->env, &server->fabric, server->consensus, &settings,
                                  &server->proxy));
}

void rig_server_stop(struct rig_server *server)
{
    storage_node_stop(server->storage);
    cluster_proxy_stop(server->proxy);
    server->storage = NULL;
    server->proxy = NULL;
}

struct client_key cluster_rig_add_key(struct cluster_rig *rig, const char *name, enum role role,
                                      const char *prefix)
{
    struct client_key key = {.proxies = *cluster_proxy_key(rig->proxies[0].proxy)};
    assert_ok(identity_generate(&rig->env, &key.identity));
    struct grant grant = {.key = key.identity.key, .role = role};
    (void)snprintf(grant.name, sizeof grant.name, "%s", name);
    (void)snprintf(grant.prefix, sizeof grant.prefix, "%s", prefix);
    assert_ok(rig->admin ? admin_add_key(rig->admin, &grant)
                         : cluster_proxy_add_key(rig->proxies[0].proxy, &grant));
    char path[PATH_MAX];
    assert_ok(path_join(path, rig->folder, name));
    assert_ok(key_file_write(path, &key));
    return key;
}

status cluster_rig_open(struct cluster_rig *rig, const char *name, const char *location,
                        sherd_store **out)
{
    char path[PATH_MAX];
    TRY(path_join(path, rig->folder, name));
    sherd_options *options = sherd_options_new();
    ASSERT(options);
    admin_options_set_env(options, &rig->env);
    sherd_options_set_key_file(options, path);
    sherd_options_set_patience(options, 60);
    status code = sherd_open(location, options, out);
    sherd_options_free(options);
    return code;
}

static status read_agreed(struct cluster_rig *rig, struct map **map)
{
    struct consensus *consensus = rig->proxies[0].consensus;
    struct consensus_state agreed = {0};
    status code = consensus->ops->read(consensus, 0, &agreed);
    if (code == OK && map)
        code = map_decode(buffer_slice(&agreed.map), map);
    consensus_state_free(&agreed);
    return code;
}

struct map *cluster_rig_map(struct cluster_rig *rig)
{
    struct map *map;
    assert_ok(read_agreed(rig, &map));
    return map;
}

static void log_line(void *context, enum log_level level, const char *message)
{
    (void)context;
    if (level > LOG_DEBUG)
        (void)fprintf(stderr, "%.3f %s\n", (double)env_now_ns(env_system()) / SECOND_NS, message);
}

struct cluster_rig *cluster_rig_new(unsigned nodes)
{
    return cluster_rig_new_with(nodes, env_system()->clock, NULL);
}

struct cluster_rig *cluster_rig_new_with(unsigned nodes, const struct clock *clock,
                                         struct site_interface *sites)
{
    struct cluster_rig *rig = calloc(1, sizeof *rig);
    ASSERT(rig);
    etcd_members_start(&rig->etcd, 1, false);
    rig->etcd_settings = (struct etcd_settings){
        .endpoints = {rig->etcd.urls[0]}, .endpoint_count = 1, .store = "rig"};
    rig->env = *env_system();
    rig->env.log.write = log_line;
    rig->env.clock = clock;
    rig->sites = sites;
    rig->folder = scratch_new();
    for (unsigned i = 0; i < RIG_MAX_NODES; i++)
        name_server(rig, &rig->nodes[i], FIRST_NODE_PORT + i);
    for (unsigned i = 0; i < RIG_PROXIES; i++)
        name_server(rig, &rig->proxies[i], FIRST_PROXY_PORT + i);
    (void)snprintf(rig->location, sizeof rig->location, "%s,%s", rig->proxies[0].address,
                   rig->proxies[1].address);

    assert_eventually(read_agreed(rig, NULL) == OK);
    assert_ok(cluster_create(&rig->env, rig->proxies[0].consensus, &(struct store_settings){0}));
    for (unsigned i = 0; i < nodes; i++)
        enrol(rig);
    for (unsigned i = 0; i < nodes; i++)
        cluster_rig_start_node(rig, i);
    for (unsigned i = 0; i < RIG_PROXIES; i++)
        cluster_rig_start_proxy(rig, i);
    (void)cluster_rig_add_key(rig, "admin", ROLE_ADMIN, "");
    assert_ok(cluster_rig_open(rig, "admin", rig->location, &rig->admin));
    return rig;
}

static void end_server(struct rig_server *server)
{
    rig_server_stop(server);
    consensus_close(server->consensus);
}

void cluster_rig_free(struct cluster_rig *rig)
{
    sherd_close(rig->admin);
    for (unsigned i = 0; i < RIG_PROXIES; i++)
        end_server(&rig->proxies[i]);
    for (unsigned i = 0; i < RIG_MAX_NODES; i++)
        end_server(&rig->nodes[i]);
    etcd_members_remove(&rig->etcd);
    scratch_remove(rig->folder);
    free(rig);
}
