/* The interface through which a daemon passes orders to its drivers. Drivers are clients of the
 * store, so their host lies above the daemons' own code and cannot be called directly. */
#pragma once

#include "cluster/net/network.h"
#include "proto/arena.h"
#include "proto/driver.pb-c.h"

struct driver_interface {
    /* Carries out an order that an admin gave, and lists the drivers in `reports`. `own_proxy` is
     * the proxy in this process, or NULL on a storage server. Called on many threads. */
    status (*execute)(struct driver_interface *interface, struct service *own_proxy,
                      const Pb__DriverOrder *order, struct arena *arena,
                      Pb__DriverReports *reports);
};
