/* How a server reaches its drivers. They are clients, and so live above it. */
#pragma once

#include "cluster/net/network.h"

struct driver_port {
    /* Carries out a DriverOrder that an admin gave, and appends DriverReports. `own_proxy` is the
     * proxy in this process, or NULL on a storage server. Called on many threads. */
    status (*obey)(struct driver_port *port, struct service *own_proxy, struct slice order,
                   struct buffer *reports);
};
