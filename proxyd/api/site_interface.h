/* The interface through which a proxy reaches its site agent. The agent is a client, so it lives
 * above the proxy, in daemons/. */
#pragma once

#include "cluster/rpc/rpc.h"
#include "format/block/head.h"

static inline bool is_sites_key(struct slice key)
{
    return slice_starts_with(key, SITES_KEY_PREFIX);
}

/* Called on many threads. */
struct site_interface {
    /* Brings the store's own log up to date, and acts on those of others. */
    status (*reconcile)(struct site_interface *interface, uint64_t past);
    /* Makes a call to the site with this id. */
    status (*relay)(struct site_interface *interface, const uint8_t *id, struct rpc *call);
};
