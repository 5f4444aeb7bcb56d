/* The engine of a cluster's storage server: its disks, its index, and its end of the network. A
 * server may close its engine and open another, while it keeps its key, its map and its lease. */
#pragma once

#include "cluster/membership/members.h"
#include "cluster/net/network.h"
#include "storaged/index/index.h"
#include "storaged/server/cluster_server.h"

/* What outlives every engine of a server. */
struct engine_host {
    const struct env *env;
    const struct fabric *fabric;
    const struct storage_settings *settings;
    const struct identity *identity;
    struct members *members;
};

struct cluster_engine;

/* Returns once it serves. ERR_REFUSED if the server is not enrolled. */
status engine_open(const struct engine_host *host, struct index_policy policy,
                   struct cluster_engine **out);

/* Begins the background work. */
status engine_start_timers(struct cluster_engine *engine);

/* Drops every connection at once, so that to others the server is dead, and then waits for the
 * requests that were being handled. */
void engine_withdraw(struct cluster_engine *engine);

/* Takes NULL. */
void engine_close(struct cluster_engine *engine);

/* The server's number in the map. */
uint32_t engine_number(const struct cluster_engine *engine);
struct index *engine_index(struct cluster_engine *engine);

/* These are for one thread. The first is as storage_check_stall. The second says whether a request
 * has lacked memory, threads or descriptors since it was last asked. */
unsigned engine_check_stall(struct cluster_engine *engine);
bool engine_take_shortage(struct cluster_engine *engine);
