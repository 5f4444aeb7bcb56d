/* A local store runs the coordinator, a storage server and a proxy, all in the calling process.
 * That process owns the store, and serves other processes through a socket in the store's folder.
 */
#pragma once

#include "client/local_interface.h"
#include "proxyd/api/api_server.h"

struct local_store;

/* ERR_EXISTS if the folder or a disk belongs to a store, or holds other files. */
status local_store_create(const struct env *env, const char *folder,
                          const struct store_settings *settings);

/* Opens the store's keys. It holds no lock while it asks for the passphrase. `is_behind` says that
 * the keys in the folder's own label have proved too old. */
status local_store_unlock(const struct env *env, const char *folder,
                          const struct passphrase_source *source, bool is_behind,
                          struct keyring *keyring);

/* ERR_RETRY if another process has the store. It serves at one of `addresses`, from
 * local_store_addresses, on a network that it joined as proxy_identity; both stay the caller's. If
 * the passphrase has changed since the keyring was opened, it needs a handover to `recipient`,
 * which may be NULL, and is otherwise ERR_REFUSED. */
status local_store_open(const struct env *env, const char *folder, const struct keyring *keyring,
                        const struct identity *recipient, struct network *network,
                        char addresses[LOCAL_ADDRESSES][NETWORK_ADDRESS_BYTES],
                        struct local_store **out);
void local_store_close(struct local_store *store);

struct service *local_store_service(struct local_store *store);

/* The address of the store's socket, and the one for a folder that can have none. Unless
 * `descriptor` is -1, they hold for as long as that stays open. */
void local_store_addresses(const char *folder,
                           char addresses[LOCAL_ADDRESSES][NETWORK_ADDRESS_BYTES], int *descriptor);
