/* A proxy of a cluster. It keeps nothing on disk. */
#pragma once

#include "cluster/calls/driver_port.h"
#include "cluster/membership/consensus.h"
#include "proto/grant.h"
#include "proto/store_settings.h"
#include "proxyd/api/site_port.h"

struct proxy_settings {
    const char *listen; /* NULL: it serves no clients */
    uint64_t cache_bytes;
    struct passphrase_source passphrase; /* asked again if the node misses a change */
    struct driver_port *drivers;         /* may be NULL */
    struct site_port *sites;             /* likewise */
};

/* Makes a new store, with no server yet. `settings` names no disk. ERR_EXISTS if there is one. */
status cluster_create(const struct env *env, struct consensus *consensus,
                      const struct store_settings *settings);

struct proxy_node;

/* Returns once it serves. ERR_UNAVAILABLE, which is worth trying again, if there is no agreement,
 * no store or no enrolled server yet. The agreement stays the caller's. */
status proxy_node_start(const struct env *env, const struct fabric *fabric,
                        struct consensus *consensus, const struct proxy_settings *settings,
                        struct proxy_node **out);

/* Takes NULL. */
void proxy_node_stop(struct proxy_node *node);

/* What a client in this process calls. It lasts as long as the node. */
struct service *proxy_node_service(struct proxy_node *node);

/* Admits a client's key on the authority of the passphrase, as the first admin's must be. Returns
 * once a backup could be written. */
status proxy_node_add_key(struct proxy_node *node, const struct grant *grant);

/* The key by which clients know the store's proxies. */
const struct public_key *proxy_node_key(const struct proxy_node *node);
