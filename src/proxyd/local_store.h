/* A local store: coordinator, storage server and proxy, all in the calling process. */
#pragma once

#include "proxyd/proxy.h"
#include "proxyd/settings.h"

struct local_store;

/* Asks for the passphrase if one is needed, and opens the keys that a map carries. */
status unlock_keyring(const struct map *map, const struct passphrase_source *source,
                      struct keyring *keyring);

/* ERR_EXISTS if the folder or a disk belongs to a store, or holds other files. */
status local_store_create(const struct env *env, const char *folder,
                          const struct store_settings *settings);

status local_store_open(const struct env *env, const char *folder,
                        const struct passphrase_source *source, struct local_store **out);
void local_store_close(struct local_store *store);

struct proxy *local_store_proxy(struct local_store *store);

/* The store's folder, then each disk's; NULL past the last. */
const char *local_store_folder(const struct local_store *store, size_t index);
