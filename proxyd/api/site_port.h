/* The interface through which a proxy reaches its site agent, and the search keys of the sites'
 * records. The agent is a client, so it lives above the proxy, in daemons/. */
#pragma once

#include "cluster/rpc/rpc.h"

/* A kind follows. The store's id follows SITES_LOG. */
#define SITES_KEY_PREFIX ((struct slice){(const uint8_t *)"\0sites", 7})

enum {
    SITES_CONFIG = 'c',
    SITES_LOG = 'l'
};

static inline bool is_sites_key(struct slice key)
{
    return slice_starts_with(key, SITES_KEY_PREFIX);
}

/* Called on many threads. */
struct site_port {
    /* Brings the store's own log up to date, and acts on those of others. */
    status (*reconcile)(struct site_port *port, uint64_t past);
    /* Makes a call to the site with this id. */
    status (*relay)(struct site_port *port, const uint8_t *id, struct rpc *call);
};
