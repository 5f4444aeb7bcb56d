/* The transport of a cluster. It calls storage servers over the network, finds each chain's writer
 * by the map, and tells the coordinator which disks answer. */
#pragma once

#include "cluster/membership/members.h"
#include "cluster/net/network.h"
#include "cluster/search/chain_search.h"
#include "cluster/storage_rpc/key_proof.h"

struct storage_client;

/* A storage server in this process, which is called directly. */
struct own_server {
    uint32_t number;
    struct transport *transport;
    enum disk_state (*disk_state)(void *context, uint32_t disk);
    void *context;
    struct chain_search *chain_search;
};

status storage_client_new(const struct env *env, struct network *network, struct members *members,
                          struct storage_client **out);

/* Gives the proofs that a proxy's calls carry. */
struct prover {
    status (*prove)(void *context, struct key_proofs *out);
    void *context;
};

/* For a proxy, before storage_client_start. */
void storage_client_set_prover(struct storage_client *client, struct prover prover);

/* Begins to probe the servers. `own` may be NULL. The transport is usable from here on. */
status storage_client_start(struct storage_client *client, const struct own_server *own);

/* Ends the probes, and fails the calls under way and all later ones. Takes NULL. */
void storage_client_stop(struct storage_client *client);
void storage_client_free(struct storage_client *client);

/* Searches, if more components of a supernode are out of reach than the default class spares. */
void storage_client_search_if_short(struct storage_client *client, struct prefix prefix);

struct transport *storage_client_transport(struct storage_client *client);
