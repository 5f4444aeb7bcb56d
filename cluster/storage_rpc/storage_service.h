/* What a storage server offers on the network: the calls of its transport, to the store's proxies
 * and enrolled servers and to nobody else. */
#pragma once

#include "cluster/calls/driver_interface.h"
#include "cluster/storage_rpc/storage_client.h"

#include <stdatomic.h>

struct storage_service {
    struct service service;
    struct members *members;
    struct storage_client *remote;
    struct chain_search *chain_search;
    uint32_t server;
    struct transport *transport;
    struct transport *foreign_disks;  /* reads the disks here that the map gives to other servers */
    struct driver_interface *drivers; /* may be NULL */

    /* Fails once the server cannot do its work. Every call then ends in ERR_UNAVAILABLE, so that
     * callers go to another server, and take no failure for a fact about their data. */
    status (*check)(void *context);
    void *context;

    atomic_uint shortages; /* counts the calls that lacked memory, threads or descriptors */
};

/* Sets `service`. The caller sets the rest. */
void storage_service_init(struct storage_service *service);
