/* The shipping servers of one store, each on a simulated machine. */
#pragma once

#include "client/admin.h"
#include "sim/fake_etcd.h"
#include "sim/machine.h"

enum {
    CLUSTER_MOST_MEMBERS = 101,
    MEMBER_MOST_DISKS = 2
};

struct shape {
    unsigned width, redundancy, nodes, disks_per_node, proxies, supernodes;
};

struct member {
    struct machine machine;
    struct cluster *cluster;
    bool is_proxy;
    char address[48];
    bool is_serving;
    bool should_stop; /* as by SIGTERM. The machine is down once it has */
    struct thread *waiting;
};

struct cluster {
    struct shape shape;
    struct accord accord;
    struct member members[CLUSTER_MOST_MEMBERS]; /* the storage servers first */
    unsigned count;
    char location[128], key_file[PATH_MAX]; /* an admin's */
};

/* Takes a zeroed struct, and returns once it serves. `settings` may make it like another store. */
void cluster_begin(struct cluster *cluster, const char *name, struct shape shape,
                   struct store_settings settings);

void member_start(struct member *member);
void member_stop(struct member *member);

/* The folder of one of a storage server's first disks. */
const char *member_disk(unsigned disk);
