/* Starts and stops a proxy of a cluster, joining it to etcd, the storage servers and the network.
 * Such a proxy keeps nothing on disk. */
#pragma once

#include "cluster/calls/driver_interface.h"
#include "cluster/membership/consensus.h"
#include "proto/grant.h"
#include "proto/store_settings.h"
#include "proxyd/api/site_interface.h"

struct proxy_settings {
    const char *listen; /* NULL: it serves no clients */
    const char *name;   /* under which it is expected from now on; NULL if it is not to be */
    unsigned data_port; /* 0 lets the system choose */
    uint64_t cache_bytes;
    struct passphrase_source passphrase; /* asked again if the proxy misses a change */
    struct driver_interface *drivers;    /* may be NULL */
    struct site_interface *sites;        /* likewise */
};

/* Makes a new store, with no server yet. `settings` names no disk. ERR_EXISTS if there is one,
 * and ERR_REFUSED if the daemons of one that etcd has lost are running. */
status cluster_create(const struct env *env, struct consensus *consensus,
                      const struct store_settings *settings);

struct cluster_proxy;

/* Returns once it serves. ERR_UNAVAILABLE, which is worth trying again, if etcd has no quorum, or
 * there is no store or no enrolled server yet. `consensus` stays the caller's. */
status cluster_proxy_start(const struct env *env, const struct fabric *fabric,
                           struct consensus *consensus, const struct proxy_settings *settings,
                           struct cluster_proxy **out);

/* Takes NULL. */
void cluster_proxy_stop(struct cluster_proxy *server);

/* What a client in this process calls. It lasts as long as the proxy. */
struct service *cluster_proxy_service(struct cluster_proxy *server);

/* Admits a client's key on the authority of the passphrase, as the first admin's must be. Returns
 * once a backup could be written. */
status cluster_proxy_add_key(struct cluster_proxy *server, const struct grant *grant);

/* The key by which clients know the store's proxies. */
const struct public_key *cluster_proxy_key(const struct cluster_proxy *server);
