#include "proxyd/server/cluster_proxy.h"

#include "cluster/remote/storage_client.h"
#include "proxyd/api/api_server.h"
#include "proxyd/first_map.h"

#include <stdlib.h>

static const int64_t key_patience_ns = 60 * SECOND_NS;

struct proxy_node {
    const struct env *env;
    struct public_key key;
    struct members *members;
    struct network *network;
    struct remote *remote;
    struct proxy *proxy;
    struct api_server *api;
};

static status publish(struct consensus *consensus, struct map *map, const struct keyring *keyring)
{
    struct identity identity;
    struct buffer bytes = {0};
    status code = proxy_identity(keyring, &identity);
    if (code == OK)
        code = field_set(&map_settings(map)->proxy_key, public_key_slice(&identity.key));
    identity_wipe(&identity);
    if (code == OK)
        code = map_encode(map, &bytes);
    if (code == OK &&
        (code = consensus->ops->swap(consensus, 0, buffer_slice(&bytes))) == ERR_EXISTS)
        code = error_new(ERR_EXISTS, "etcd holds a store of this name already");
    buffer_free(&bytes);
    return code;
}

status cluster_create(const struct env *env, struct consensus *consensus,
                      const struct store_settings *settings)
{
    struct map *map;
    struct keyring keyring;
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
    return keys_prove(keys, out);
}

static status make_proxy(struct proxy_node *node, const struct keyring *keyring,
                         struct passphrase_source passphrase)
{
    struct identity recipient;
    status code = identity_generate(node->env, &recipient);
    if (code == OK) {
        members_set_recipient(node->members, &recipient.key);
        code = proxy_new(node->env, members_coordinator(node->members),
                         remote_transport(node->remote), keyring,
                         &(struct key_sources){&recipient, passphrase, list_proxies, node->members},
                         &node->proxy);
    }
    identity_wipe(&recipient);
    return code;
}

static status join(struct proxy_node *node, const struct fabric *fabric,
                   const struct keyring *keyring, struct passphrase_source passphrase)
{
    TRY(proxy_join_network(node->env, fabric, keyring, &node->key, &node->network));
    TRY(remote_new(node->env, node->network, node->members, &node->remote));
    TRY(make_proxy(node, keyring, passphrase));
    remote_set_prover(node->remote, (struct prover){prove, node->proxy->keys});
    TRY(members_follow(node->members, NO_SERVER));
    return remote_start(node->remote, NULL);
}

static status start(struct proxy_node *node, const struct fabric *fabric,
                    struct consensus *consensus, const struct proxy_settings *settings)
{
    struct keyring keyring;
    TRY(members_new(node->env, consensus, NULL, &node->members));
    struct map *map = coordinator_map(members_coordinator(node->members));
    status code = map_supernode_count(map)
                      ? unlock_keyring(map, &settings->passphrase, &keyring)
                      : error_new(ERR_UNAVAILABLE, "no storage server is enrolled yet");
    map_release(map);
    if (code == OK)
        code = join(node, fabric, &keyring, settings->passphrase);
    keyring_wipe(&keyring);
    TRY(code);
    TRY(api_server_new(node->proxy,
                       &(struct api_server_settings){.cache_bytes = settings->cache_bytes,
                                                     .has_client_keys = true,
                                                     .drivers = settings->drivers,
                                                     .sites = settings->sites,
                                                     .network = node->network},
                       &node->api));
    if (!settings->listen)
        return OK;
    return node->network->ops->serve(node->network, settings->listen,
                                     api_server_service(node->api));
}

status proxy_node_start(const struct env *env, const struct fabric *fabric,
                        struct consensus *consensus, const struct proxy_settings *settings,
                        struct proxy_node **out)
{
    struct proxy_node *node = calloc(1, sizeof *node);
    if (!node)
        return error_memory();
    node->env = env;
    struct error failure = {0};
    error_keep(&failure, start(node, fabric, consensus, settings));
    if (failure.code == OK)
        *out = node;
    else
        proxy_node_stop(node);
    return error_raise(&failure);
}

void proxy_node_stop(struct proxy_node *node)
{
    if (!node)
        return;
    /* Clients send again whatever this cuts short. */
    remote_stop(node->remote);
    if (node->network)
        node->network->ops->stop(node->network);
    api_server_free(node->api);
    proxy_free(node->proxy);
    remote_free(node->remote);
    network_close(node->network);
    members_free(node->members);
    free(node);
}

struct service *proxy_node_service(struct proxy_node *node)
{
    return api_server_service(node->api);
}

status proxy_node_add_key(struct proxy_node *node, const struct grant *grant)
{
    int64_t deadline_ns = env_now_ns(node->env) + key_patience_ns;
    for (;;) {
        status code = client_keys_add(api_server_client_keys(node->api), grant);
        if (code == OK)
            code = proxy_await_writers(node->proxy);
        if ((code != ERR_UNAVAILABLE && code != ERR_RETRY) || env_now_ns(node->env) > deadline_ns)
            return code;
        env_sleep_ns(node->env, 100 * MILLISECOND_NS);
    }
}

const struct public_key *proxy_node_key(const struct proxy_node *node)
{
    return &node->key;
}
