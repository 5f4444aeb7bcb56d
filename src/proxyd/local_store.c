#include "proxyd/local_store.h"

#include "storaged/local.h"

#include <stdlib.h>
#include <string.h>

struct local_store {
    struct local *local;
    struct storage *storage;
    struct proxy *proxy;
};

status unlock_keyring(const struct map *map, const struct passphrase_source *source,
                      struct keyring *keyring)
{
    struct slice wrapped = slice_of_field(map->pb->keyring);
    bool needs_passphrase;
    TRY(keyring_inspect(wrapped, &needs_passphrase));
    if (needs_passphrase && !source->ask)
        return error_new(ERR_REFUSED, "the store needs its passphrase");

    char passphrase[PASSPHRASE_MAX_BYTES];
    size_t size = 0;
    status code = OK;
    if (needs_passphrase) {
        error_set("no passphrase was given"); /* for a callback that leaves no message */
        code = source->ask(source->context, passphrase, sizeof passphrase, &size);
    }
    if (code == OK)
        code = keyring_unwrap(
            wrapped, (struct slice){(uint8_t *)passphrase, MIN(size, sizeof passphrase)}, keyring);
    explicit_bzero(passphrase, sizeof passphrase);
    return code;
}

static status start(struct local_store *store, const struct env *env, const struct keyring *keyring)
{
    struct coordinator *coordinator = local_coordinator(store->local);
    char index_path[PATH_MAX];
    TRY(path_join(index_path, local_folder(store->local), "index"));
    size_t absent = local_warn_of_absent(store->local);
    TRY(storage_open(env, coordinator, NULL, local_disks(store->local), index_path,
                     &store->storage));
    /* Reads work without this. With a disk away it would move components, so it waits for a write.
     */
    if (absent == 0 && storage_settle(store->storage) != OK)
        env_log(env, LOG_INFO, "left the last write unsettled: %s", error_message());
    return proxy_new(env, coordinator, storage_transport(store->storage), keyring, &store->proxy);
}

status local_store_open(const struct env *env, const char *folder,
                        const struct passphrase_source *source, struct local_store **out)
{
    struct local_store *store = calloc(1, sizeof *store);
    if (!store)
        return error_memory();
    struct keyring keyring;
    status code = local_open(env, folder, &store->local);
    if (code == OK) {
        struct map *map = coordinator_map(local_coordinator(store->local));
        code = unlock_keyring(map, source, &keyring);
        map_release(map);
    }
    if (code == OK)
        code = start(store, env, &keyring);
    keyring_wipe(&keyring);
    if (code != OK) {
        local_store_close(store);
        return code;
    }
    *out = store;
    return OK;
}

void local_store_close(struct local_store *store)
{
    if (!store)
        return;
    proxy_free(store->proxy);
    storage_close(store->storage);
    local_close(store->local);
    free(store);
}

struct proxy *local_store_proxy(struct local_store *store)
{
    return store->proxy;
}

const char *local_store_folder(const struct local_store *store, size_t index)
{
    const struct disk_list *disks = local_disks(store->local);
    if (index == 0)
        return local_folder(store->local);
    return index <= disks->count ? disks->items[index - 1]->path : NULL;
}
