/* sherd_open, which joins the client to a local store. It is here, and not in client/, because only
 * this folder may know both a client and the servers that it can run in its own process. */
#include "client/local_port.h"
#include "local/local_store.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct local_access {
    struct local_port port;
    const struct env *env;
    char *folder;
    int folder_descriptor;
    struct passphrase_source passphrase;
    struct keyring keyring;
    struct identity recipient; /* of the keyring, should it change before we take the store over */
    bool has_tried;
    struct local_store *owned;
};

static status unlock(struct local_access *access, bool is_behind)
{
    TRY(local_store_unlock(access->env, access->folder, &access->passphrase, is_behind,
                           &access->keyring));
    access->port.newest_key = access->keyring.newest;
    return OK;
}

static status open_store(struct local_access *access)
{
    return local_store_open(access->env, access->folder, &access->keyring, &access->recipient,
                            access->port.network, access->port.addresses, &access->owned);
}

static status take_over(struct local_port *port, struct service **proxy)
{
    struct local_access *access = CONTAINER_OF(port, struct local_access, port);
    bool is_first = !access->has_tried;
    access->has_tried = true;
    status code = open_store(access);
    /* The folder's label may have missed a change of the passphrase. The user is asked again only
     * while the store is being opened, and never in the middle of a command. */
    if (code == ERR_REFUSED && is_first && (code = unlock(access, true)) == OK)
        code = open_store(access);
    if (code == OK)
        *proxy = local_store_service(access->owned);
    return code;
}

static void close_port(struct local_port *port)
{
    struct local_access *access = CONTAINER_OF(port, struct local_access, port);
    local_store_close(access->owned);
    network_close(port->network);
    if (access->folder_descriptor >= 0)
        close(access->folder_descriptor);
    free(access->folder);
    explicit_bzero(access, sizeof *access);
    free(access);
}

static status open_port(const struct env *env, const char *folder,
                        struct passphrase_source passphrase, struct local_port **out)
{
    struct local_access *access = malloc(sizeof *access);
    if (!access)
        return error_memory();
    *access = (struct local_access){{.take_over = take_over, .close = close_port},
                                    env,
                                    strdup(folder),
                                    -1,
                                    .passphrase = passphrase};
    struct local_port *port = *out = &access->port;
    TRY(access->folder ? unlock(access, false) : error_memory());
    TRY(identity_generate(env, &access->recipient));
    port->recipient = access->recipient.key;
    local_store_addresses(folder, port->addresses, &access->folder_descriptor);
    return proxy_join_network(env, &fabric_zeromq, &access->keyring, &port->proxy_key,
                              &port->network);
}

sherd_status sherd_open(const char *location, const sherd_options *options, sherd_store **store)
{
    return client_open(location, options, open_port, store);
}
