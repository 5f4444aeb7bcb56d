/* A cluster in this process: the shipping servers over real sockets and a real etcd. */
#pragma once

#include "client/key_file.h"
#include "cluster/membership/etcd.h"
#include "proxyd/server/cluster_proxy.h"
#include "support/etcd_members.h"
#include "support/rig.h"

#include <stdatomic.h>

enum {
    RIG_MAX_NODES = 8,
    RIG_PROXIES = 2
};

struct rig_server {
    struct fabric fabric;
    struct cluster_rig *rig;
    char name[16], address[48], state[PATH_MAX], disk[PATH_MAX];
    struct consensus *consensus;
    struct consensus_ops consensus_ops;
    const struct consensus_ops *real_ops;
    struct storage_node *storage;
    struct cluster_proxy *proxy;
    atomic_bool is_cut_off; /* from the other servers, and not from etcd */
};

struct cluster_rig {
    struct etcd_members etcd;
    struct etcd_settings etcd_settings;
    struct env env;
    char *folder;
    unsigned node_count;
    struct rig_server nodes[RIG_MAX_NODES], proxies[RIG_PROXIES];
    char location[128]; /* both proxies */
    sherd_store *admin;
    struct site_interface *sites;
    atomic_bool holds_changes; /* a server that has changed the map waits while this is set */
};

struct cluster_rig *cluster_rig_new(unsigned nodes);

/* Servers and clients all go by this clock. `sites` may be NULL. */
struct cluster_rig *cluster_rig_new_with(unsigned nodes, const struct clock *clock,
                                         struct site_interface *sites);
void cluster_rig_free(struct cluster_rig *rig);

/* Enrols and starts one more. */
void cluster_rig_add_node(struct cluster_rig *rig);
void cluster_rig_start_node(struct cluster_rig *rig, unsigned node);
void cluster_rig_start_proxy(struct cluster_rig *rig, unsigned proxy);
void rig_server_stop(struct rig_server *server);

/* Admits a new key, and keeps its file under its name. */
struct client_key cluster_rig_add_key(struct cluster_rig *rig, const char *name, enum role role,
                                      const char *prefix);
status cluster_rig_open(struct cluster_rig *rig, const char *name, const char *location,
                        sherd_store **out);

/* The map in etcd. */
struct map *cluster_rig_map(struct cluster_rig *rig);

/* Fails the test unless the condition comes true within a minute. */
#define assert_eventually(condition)                                                               \
    for (unsigned tries = 0; !(condition); tries++) {                                              \
        if (tries == 1200)                                                                         \
            fail_msg("never came true: %s", #condition);                                           \
        env_sleep_ns(env_system(), 50 * MILLISECOND_NS);                                           \
    }
