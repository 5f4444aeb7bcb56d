/* The drivers that one daemon has loaded. Each has a store of its own: on a proxy a direct line to
 * it, and on a storage server a client of the proxies that the configuration names. */
#pragma once

#include "base/env.h"
#include "base/text/ini.h"
#include "cluster/calls/driver_interface.h"

struct driver_host;

/* Takes its settings from the [drivers] section of `ini`, which must outlive it. */
status driver_host_new(const struct env *env, const struct ini *ini, struct driver_host **out);

struct driver_interface *driver_host_interface(struct driver_host *drivers);

/* Unloads every driver and refuses to load more. Call it while the server still serves. */
void driver_host_close(struct driver_host *drivers);

/* Call it once the server has stopped. Both take NULL. */
void driver_host_free(struct driver_host *drivers);
