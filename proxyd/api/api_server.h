/* The API server receives clients' calls, checks who may do what, and passes each call to its
 * handler.
 *
 * A client in the same process passes NULL as the caller, and is trusted. So is one that has the
 * proxies' own key, but only on a local store, whose socket is open to its owner alone. */
#pragma once

#include "cluster/calls/driver_interface.h"
#include "proxyd/api/site_interface.h"
#include "proxyd/auth/client_keys.h"

struct api_server;

struct api_server_settings {
    uint64_t cache_bytes;
    bool has_client_keys; /* whether there can be client keys */
    char **folders;       /* of a local store, which Hello lists; borrowed */
    size_t folder_count;
    /* Both NULL if there are no drivers. Orders for a storage server go over the network. */
    struct driver_interface *drivers;
    struct network *network;
    struct site_interface *sites; /* NULL on a local store */
    /* Unless NULL, it is called before each call that is more than a read or a listing. */
    void (*before_change)(void *context);
    void *context;
};

/* The key pair of every proxy of a store. */
status proxy_identity(const struct keyring *keyring, struct identity *out);

/* Joins a network under that key pair, and gives its public half. */
status proxy_join_network(const struct env *env, const struct fabric *fabric,
                          const struct keyring *keyring, struct public_key *key,
                          struct network **out);

status api_server_new(struct proxy *proxy, const struct api_server_settings *settings,
                      struct api_server **out);

/* No call may be under way. Takes NULL. */
void api_server_free(struct api_server *api);

struct service *api_server_service(struct api_server *api);
struct client_keys *api_server_client_keys(struct api_server *api);

/* Whether another process has a job open here. */
bool api_server_has_remote_jobs(struct api_server *api);
