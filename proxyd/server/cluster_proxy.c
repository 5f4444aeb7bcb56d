#include "proxyd/server/cluster_proxy.h"

#include "cluster/storage_rpc/storage_client.h"
#include "proxyd/admin/daemons.h"
#include "proxyd/api/api_server.h"
#include "proxyd/initial_map.h"

#include <stdlib.h>

static const int64_t key_patience_ns = 60 * SECOND_NS;

struct cluster_proxy {
    const struct env *env;
    struct public_key key;
    struct members *members;
    struct network *network;
    struct storage_client *remote;
    struct proxy *proxy;
    struct daemons *daemons;
    struct api_server *api;
};

static status publish(struct consensus *consensus, struct map *map, const struct keyring *keyring)
{
    struct identity identity;
    SCOPED_BUFFER bytes = {0};
    status code = proxy_identity(keyring, &identity);
    if (code == OK)
        code = field_set(&map_settings(map)->proxy_key, public_key_slice(&identity.key));
    identity_wipe(&identity);
    if (code == OK)
        code = map_encode(map, &bytes);
    if (code == OK &&
        (code = consensus->ops->swap(consensus, 0, buffer_slice(&bytes))) == ERR_EXISTS)
        code = error_new(ERR_EXISTS, "etcd holds a store of this name already");
    return code;
}

/* The daemons of a store whose map etcd has lost go on holding leases. */
static status check_no_store_runs(struct consensus *consensus)
{
    struct consensus_state agreed = {0};
    status code = consensus->ops->read(consensus, 0, &agreed);
    if (code == OK && agreed.revision == 0 && agreed.announcements.count)
        code = error_new(ERR_REFUSED,
                         "a store of this name is running, and etcd has lost its map; 'sherd "
                         "recover' restores that from a disk, and a new store needs another name");
    consensus_state_free(&agreed);
    return code;
}

status cluster_create(const struct env *env, struct consensus *consensus,
                      const struct store_settings *settings)
{
    struct map *map;
    struct keyring keyring;
    TRY(check_no_store_runs(consensus));
    create_keyring(env, settings, &keyring);
    status code = create_map(env, settings, &keyring, &map);
    if (code == OK) {
        map_header(map)->version = 1;
        map_settings(map)->first_supernodes = settings->supernodes;
        code = publish(consensus, map, &keyring);
        map_release(map);
    }
    keyring_wipe(&keyring);
    return code;
}

static status list_proxies(void *members, struct public_keys *out)
{
    return members_list_recipients(members, out);
}

static status prove(void *keys, struct key_proofs *out)
{
    return sealing_keys_prove(keys, out);
}

static status make_proxy(struct cluster_proxy *server, const struct keyring *keyring,
                         struct passphrase_source passphrase)
{
    struct identity recipient;
    status code = identity_generate(server->env, &recipient);
    if (code == OK) {
        members_set_recipient(server->members, &recipient.key);
        code =
            proxy_new(server->env, members_coordinator(server->members),
                      storage_client_transport(server->remote), keyring,
                      &(struct key_sources){&recipient, passphrase, list_proxies, server->members},
                      &server->proxy);
    }
    identity_wipe(&recipient);
    return code;
}

static status join(struct cluster_proxy *server, const struct fabric *fabric,
                   const struct keyring *keyring, struct passphrase_source passphrase)
{
    TRY(proxy_join_network(server->env, fabric, keyring, &server->key, &server->network));
    TRY(storage_client_new(server->env, server->network, server->members, &server->remote));
    TRY(make_proxy(server, keyring, passphrase));
    storage_client_set_prover(server->remote, (struct prover){prove, server->proxy->keys});
    TRY(members_follow(server->members, NO_SERVER));
    return storage_client_start(server->remote, NULL);
}

static status start(struct cluster_proxy *server, const struct fabric *fabric,
                    struct consensus *consensus, const struct proxy_settings *settings)
{
    struct keyring keyring;
    TRY(members_new(server->env, consensus, NULL, &server->members));
    members_set_name(server->members, settings->name);
    SCOPED_MAP *map = coordinator_map(members_coordinator(server->members));
    status code = map_supernode_count(map)
                      ? unlock_keyring(map, &settings->passphrase, &keyring)
                      : error_new(ERR_UNAVAILABLE,
                                  "no storage server is enrolled yet; if this store was created "
                                  "after etcd had lost another, 'sherd recover' brings that back");
    if (code == OK)
        code = join(server, fabric, &keyring, settings->passphrase);
    keyring_wipe(&keyring);
    TRY(code);
    TRY(daemons_new(server->env, members_coordinator(server->members), consensus, settings->name,
                    &server->daemons));
    server->proxy->daemons = server->daemons;
    TRY(api_server_new(server->proxy,
                       &(struct api_server_settings){.cache_bytes = settings->cache_bytes,
                                                     .has_client_keys = true,
                                                     .drivers = settings->drivers,
                                                     .sites = settings->sites,
                                                     .network = server->network},
                       &server->api));
    if (!settings->listen)
        return OK;
    api_server_service(server->api)->data_port = settings->data_port;
    TRY(server->network->ops->serve(server->network, settings->listen,
                                    api_server_service(server->api)));
    /* Only now, so that a mistake in `listen` leaves no name behind. */
    if (daemons_expect_self(server->daemons) != OK)
        env_log(server->env, LOG_WARNING, "'sherd status' will not miss this proxy if it dies: %s",
                error_message());
    return OK;
}

status cluster_proxy_start(const struct env *env, const struct fabric *fabric,
                           struct consensus *consensus, const struct proxy_settings *settings,
                           struct cluster_proxy **out)
{
    struct cluster_proxy *server = calloc(1, sizeof *server);
    if (!server)
        return error_memory();
    server->env = env;
    struct error failure = {0};
    error_keep(&failure, start(server, fabric, consensus, settings));
    if (failure.code == OK)
        *out = server;
    else
        cluster_proxy_stop(server);
    return error_raise(&failure);
}

void cluster_proxy_stop(struct cluster_proxy *server)
{
    if (!server)
        return;
    /* Clients send again whatever this cuts short. */
    storage_client_stop(server->remote);
    if (server->network)
        server->network->ops->stop(server->network);
    api_server_free(server->api);
    proxy_free(server->proxy);
    daemons_free(server->daemons);
    storage_client_free(server->remote);
    network_close(server->network);
    members_free(server->members);
    free(server);
}

struct service *cluster_proxy_service(struct cluster_proxy *server)
{
    return api_server_service(server->api);
}

status cluster_proxy_add_key(struct cluster_proxy *server, const struct grant *grant)
{
    int64_t deadline_ns = env_now_ns(server->env) + key_patience_ns;
    for (;;) {
        status code = client_keys_add(api_server_client_keys(server->api), grant);
        if (code == OK)
            code = proxy_await_writers(server->proxy);
        if ((code != ERR_UNAVAILABLE && code != ERR_RETRY) || env_now_ns(server->env) > deadline_ns)
            return code;
        env_sleep_ns(server->env, 100 * MILLISECOND_NS);
    }
}

const struct public_key *cluster_proxy_key(const struct cluster_proxy *server)
{
    return &server->key;
}
