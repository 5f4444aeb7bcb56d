/* What a storage server offers on the network: the calls of its transport, to the store's proxies
 * and enrolled servers and to nobody else. */
#pragma once

#include "overlay/driver_port.h"
#include "overlay/members.h"

struct dispatch {
    struct service service;
    struct members *members;
    uint32_t server;
    struct transport *transport;
    struct driver_port *drivers; /* may be NULL */
};

void dispatch_init(struct dispatch *dispatch, struct members *members, uint32_t server,
                   struct transport *transport, struct driver_port *drivers);
