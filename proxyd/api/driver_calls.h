/* Orders to load, unload and list drivers: this proxy's own, or those of a storage server. A client
 * cannot call a storage server, so the proxy passes such an order on. */
#pragma once

#include "proxyd/api/api_request.h"

status serve_driver_order(struct api_request *in);
