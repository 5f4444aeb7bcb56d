/* How a client reaches a local store without knowing what is inside one. local/open.c implements
 * it.
 *
 * One process at a time owns a local store and runs its proxy. The others call that proxy through
 * a socket, and one of them takes the store over when the owner exits. */
#pragma once

#include "client/include/sherd.h"
#include "cluster/net/network.h"
#include "proto/store_settings.h"

enum {
    LOCAL_ADDRESSES = 2
};

struct local_interface {
    /* Where the owner is called. */
    struct network *network;
    struct public_key proxy_key;
    char addresses[LOCAL_ADDRESSES][NETWORK_ADDRESS_BYTES];

    /* What the owner is told, so that it can hand a changed keyring over to this process. */
    struct public_key recipient;
    uint32_t newest_key;

    /* Makes this process the owner, and gives its proxy. ERR_RETRY if another process is. One
     * thread at a time calls it, and none after a success. */
    status (*take_over)(struct local_interface *interface, struct service **proxy);
    void (*close)(struct local_interface *interface);
};

/* Unlocks the keys of the store in `folder`. If it sets `out`, the caller closes that, even after
 * a failure. */
typedef status (*local_interface_opener)(const struct env *env, const char *folder,
                                         struct passphrase_source passphrase,
                                         struct local_interface **out);

/* sherd_open, with the means to open a local store. */
status client_open(const char *location, const sherd_options *options,
                   local_interface_opener open_local, sherd_store **store);
