#include "support/server.h"

#include "local/local_store.h"

void server_open(struct rig *rig, struct server *out)
{
    assert_ok(local_open(&rig->env, rig->location, &out->local));
    assert_ok(storage_open(&rig->env, &out->local->coordinator, NULL, &out->local->disks,
                           out->local->folder, (struct index_policy){0}, &out->storage));
}

void server_close(struct server *server)
{
    storage_close(server->storage);
    local_close(server->local);
}

struct proxy *server_open_with_proxy(struct rig *rig, struct server *server)
{
    struct keyring keyring;
    struct proxy *proxy;
    rig_close(rig);
    assert_ok(local_store_unlock(&rig->env, rig->location, &(struct passphrase_source){0}, false,
                                 &keyring));
    server_open(rig, server);
    struct identity recipient;
    assert_ok(identity_generate(&rig->env, &recipient));
    assert_ok(proxy_new(&rig->env, &server->local->coordinator, storage_transport(server->storage),
                        &keyring, &(struct key_sources){.recipient = &recipient}, &proxy));
    return proxy;
}
