/* The storage server of a closed rig, for tests that speak to it without a client. */
#pragma once

#include "local/coordinator.h"
#include "proxyd/proxy.h"
#include "storaged/server/server.h"
#include "support/rig.h"

struct server {
    struct local *local;
    struct storage *storage;
};

void server_open(struct rig *rig, struct server *out);
void server_close(struct server *server);

/* Closes the rig first. Free the proxy before closing the server. */
struct proxy *server_open_with_proxy(struct rig *rig, struct server *server);
