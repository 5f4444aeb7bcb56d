/* Where clients call on a proxy: it checks who may do what, and turns messages into the proxy's
 * calls. A client in the same process passes NULL as the caller. It is trusted. So is one that has
 * the proxies' own key, but only on a local store, whose socket is open to its owner alone. */
#pragma once

#include "cluster/calls/driver_port.h"
#include "proxyd/api/site_port.h"
#include "proxyd/auth/roster.h"

struct desk;

struct desk_settings {
    uint64_t cache_bytes;
    bool has_roster;      /* whether there can be client keys */
    struct slice folders; /* for Hello; borrowed */
    /* Both NULL if there are no drivers. Orders for a storage server go over the network. */
    struct driver_port *drivers;
    struct network *network;
    struct site_port *sites; /* NULL on a local store */
    /* Unless NULL, it is called before each call that is more than a read or a listing. */
    void (*before_change)(void *context);
    void *context;
};

/* The key pair of every proxy of a store. */
status proxy_identity(const struct keyring *keyring, struct identity *out);

status desk_new(struct proxy *proxy, const struct desk_settings *settings, struct desk **out);

/* No call may be under way. Takes NULL. */
void desk_free(struct desk *desk);

struct service *desk_service(struct desk *desk);
struct roster *desk_roster(struct desk *desk);

/* Whether another process has a job open here. */
bool desk_has_guests(struct desk *desk);
