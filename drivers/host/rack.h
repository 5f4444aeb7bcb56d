/* The drivers that one daemon has loaded. Each has a store of its own: on a proxy a direct line to
 * it, and on a storage server a client of the proxies that the configuration names. */
#pragma once

#include "base/env.h"
#include "base/text/ini.h"
#include "cluster/calls/driver_port.h"

struct rack;

/* Takes its settings from the [drivers] section of `ini`, which must outlive it. */
status rack_new(const struct env *env, const struct ini *ini, struct rack **out);

struct driver_port *rack_port(struct rack *rack);

/* Unloads every driver and refuses to load more. Call it while the server still serves. */
void rack_close(struct rack *rack);

/* Call it once the server has stopped. Both take NULL. */
void rack_free(struct rack *rack);
