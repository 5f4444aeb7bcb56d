/* The transport of a cluster. It calls storage servers over the network, finds each chain's writer
 * by the map, and tells the coordinator which disks answer. */
#pragma once

#include "cluster/membership/members.h"
#include "cluster/net/network.h"
#include "cluster/remote/key_proof.h"
#include "cluster/search/chain_search.h"

struct remote;

/* A storage server in this process, which is called directly. */
struct own_server {
    uint32_t number;
    struct transport *transport;
    enum disk_state (*disk_state)(void *context, uint32_t disk);
    void *context;
    struct chain_search *chain_search;
};

status remote_new(const struct env *env, struct network *network, struct members *members,
                  struct remote **out);

/* Gives the proofs that a proxy's calls carry. */
struct prover {
    status (*prove)(void *context, struct key_proofs *out);
    void *context;
};

/* For a proxy, before remote_start. */
void remote_set_prover(struct remote *remote, struct prover prover);

/* Begins to probe the servers. `own` may be NULL. The transport is usable from here on. */
status remote_start(struct remote *remote, const struct own_server *own);

/* Ends the probes, and fails the calls under way and all later ones. Takes NULL. */
void remote_stop(struct remote *remote);
void remote_free(struct remote *remote);

/* Searches, if more components of a supernode are out of reach than the default class spares. */
void remote_search_if_short(struct remote *remote, struct prefix prefix);

struct transport *remote_transport(struct remote *remote);
