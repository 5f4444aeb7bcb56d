#include "sim/cluster.h"

#include "client/key_file.h"
#include "daemons/site_agent.h"
#include "proxyd/server/cluster_proxy.h"
#include "storaged/server/cluster_server.h"

#include <stdio.h>
#include <string.h>

static const struct disk_setting disks[MEMBER_MOST_DISKS] = {{"/disk-0", 0}, {"/disk-1", 0}};

const char *member_disk(unsigned disk)
{
    return disks[disk].path;
}

static struct storage_settings settings_of(const struct member *member)
{
    return (struct storage_settings){member->machine.name,
                                     member->address,
                                     member->address,
                                     "/state",
                                     disks,
                                     member->cluster->shape.disks_per_node,
                                     NULL,
                                     0};
}

/* As systemd would. */
static bool should_start_again(const struct member *member, status code)
{
    if (code == OK || member->should_stop)
        return false;
    stage_say("%s cannot start: %s", member->machine.name, error_message());
    sleep_ns(SECOND_NS);
    return true;
}

static void await_stop(struct member *member, bool is_serving)
{
    member->is_serving = is_serving;
    member->waiting = simulation_thread(stage.simulation);
    while (!member->should_stop)
        simulation_park(stage.simulation, NO_DEADLINE);
    member->waiting = NULL;
    member->is_serving = false;
}

static void be_storage_server(struct member *member, struct consensus *consensus)
{
    struct storage_settings settings = settings_of(member);
    struct storage_node *node = NULL;
    while (should_start_again(
        member, storage_node_start(env_system(), &fabric_zeromq, consensus, &settings, &node)))
        continue;
    await_stop(member, node != NULL);
    storage_node_stop(node);
}

static void make_key(struct cluster *cluster, struct cluster_proxy *node)
{
    struct client_key key = {.proxies = *cluster_proxy_key(node)};
    require(identity_generate(env_system(), &key.identity));
    require(cluster_proxy_add_key(node,
                                  &(struct grant){key.identity.key, ROLE_ADMIN, .name = "admin"}));
    require(path_join(cluster->key_file, stage.scratch, cluster->members[0].machine.name));
    require(key_file_write(cluster->key_file, &key));
}

static void be_proxy(struct member *member, struct consensus *consensus)
{
    struct site_agent *agent;
    struct cluster_proxy *node = NULL;
    require(site_agent_new(env_system(), &agent));
    /* A cache would hide what the disks have lost. */
    struct proxy_settings settings = {member->address, member->machine.name,
                                      .sites = site_agent_port(agent)};
    while (should_start_again(
        member, cluster_proxy_start(env_system(), &fabric_zeromq, consensus, &settings, &node)))
        continue;
    if (node && !*member->cluster->key_file)
        make_key(member->cluster, node);
    if (node)
        require(site_agent_start(agent, cluster_proxy_service(node)));
    await_stop(member, node != NULL);
    site_agent_stop(agent);
    cluster_proxy_stop(node);
    site_agent_free(agent);
}

static void be_member(void *argument)
{
    struct member *member = argument;
    struct consensus *consensus = accord_join(&member->cluster->accord);
    (member->is_proxy ? be_proxy : be_storage_server)(member, consensus);
    consensus_close(consensus);
    /* The end of a process releases even the lock of a disk that still hangs. */
    files_unlock(&member->machine.files);
    member->machine.process = NULL;
}

void member_start(struct member *member)
{
    member->should_stop = member->is_serving = false;
    member->waiting = NULL;
    machine_start(&member->machine, be_member, member);
}

void member_stop(struct member *member)
{
    member->should_stop = true;
    if (member->waiting)
        simulation_wake(member->waiting, 0);
}

struct founding {
    struct cluster *cluster;
    struct store_settings settings;
};

static void create(void *argument)
{
    struct founding *founding = argument;
    struct consensus *consensus = accord_join(&founding->cluster->accord);
    require(cluster_create(env_system(), consensus, &founding->settings));
    consensus_close(consensus);
}

static void enrol(void *argument)
{
    struct member *member = argument;
    struct consensus *consensus = accord_join(&member->cluster->accord);
    struct storage_settings settings = settings_of(member);
    require(storage_node_enrol(env_system(), consensus, &settings));
    consensus_close(consensus);
}

static void add_member(struct cluster *cluster, const char *site, bool is_proxy, unsigned number)
{
    char name[sizeof cluster->members->machine.name];
    struct member *member = &cluster->members[cluster->count++];
    (void)snprintf(name, sizeof name, "%s%s-%u", site, is_proxy ? "proxy" : "node", number);
    machine_begin(&member->machine, name);
    member->cluster = cluster;
    member->is_proxy = is_proxy;
    (void)snprintf(member->address, sizeof member->address, "tcp://%s:7400", name);
    size_t used = strlen(cluster->location);
    if (is_proxy)
        (void)snprintf(cluster->location + used, sizeof cluster->location - used, "%stcp://%s:7400",
                       used ? "," : "", name);
}

void cluster_begin(struct cluster *cluster, const char *name, struct shape shape,
                   struct store_settings settings)
{
    ASSERT(shape.nodes + shape.proxies <= CLUSTER_MOST_MEMBERS);
    cluster->shape = shape;
    for (unsigned i = 0; i < shape.nodes + shape.proxies; i++)
        add_member(cluster, name, i >= shape.nodes, i >= shape.nodes ? i - shape.nodes : i);
    settings.width = shape.width;
    settings.redundancy = shape.redundancy;
    settings.supernodes = shape.supernodes;
    machine_run(&cluster->members[0].machine, create, &(struct founding){cluster, settings});
    for (unsigned i = 0; i < shape.nodes; i++)
        machine_run(&cluster->members[i].machine, enrol, &cluster->members[i]);
    for (unsigned i = 0; i < cluster->count; i++) {
        member_start(&cluster->members[i]);
        while (!cluster->members[i].is_serving)
            sleep_ns(20 * MILLISECOND_NS);
    }
}
