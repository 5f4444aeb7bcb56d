/* sherd_open, which joins the client to a local store. It is here, and not in client/, because only
 * this folder may know both a client and the servers that it can run in its own process. */
#include "client/local_interface.h"
#include "local/local_store.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct local_access {
    struct local_interface interface;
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
    access->interface.newest_key = access->keyring.newest;
    return OK;
}

static status open_store(struct local_access *access)
{
    return local_store_open(access->env, access->folder, &access->keyring, &access->recipient,
                            access->interface.network, access->interface.addresses, &access->owned);
}

static status take_over(struct local_interface *interface, struct service **proxy)
{
    struct local_access *access = CONTAINER_OF(interface, struct local_access, interface);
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

static void close_interface(struct local_interface *interface)
{
    struct local_access *access = CONTAINER_OF(interface, struct local_access, interface);
    local_store_close(access->owned);
    network_close(interface->network);
    if (access->folder_descriptor >= 0)
        close(access->folder_descriptor);
    free(access->folder);
    explicit_bzero(access, sizeof *access);
    free(access);
}

static status open_port(const struct env *env, const char *folder,
                        struct passphrase_source passphrase, struct local_interface **out)
{
    struct local_access *access = malloc(sizeof *access);
    if (!access)
        return error_memory();
    *access = (struct local_access){{.take_over = take_over, .close = close_interface},
                                    env,
                                    strdup(folder),
                                    -1,
                                    .passphrase = passphrase};
    struct local_interface *interface = *out = &access->interface;
    TRY(access->folder ? unlock(access, false) : error_memory());
    TRY(identity_generate(env, &access->recipient));
    interface->recipient = access->recipient.key;
    local_store_addresses(folder, interface->addresses, &access->folder_descriptor);
    return proxy_join_network(env, &fabric_zeromq, &access->keyring, &interface->proxy_key,
                              &interface->network);
}

sherd_status sherd_open(const char *location, const sherd_options *options, sherd_store **store)
{
    return client_open(location, options, open_port, store);
}
