#include "proxyd/local_store.h"

#include "base/owner.h"
#include "proxyd/create.h"
#include "storaged/local.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define SOCKET_FOLDER "run"
#define SOCKET_PATH SOCKET_FOLDER "/socket"

static const int64_t handover_ns = 1500 * MILLISECOND_NS;

struct local_store {
    struct local *local;
    struct storage *storage;
    struct proxy *proxy;
    struct buffer folders;
    struct desk *desk;
    struct network *network; /* set once we serve on it */
};

status local_store_unlock(const struct env *env, const char *folder,
                          const struct passphrase_source *source, struct keyring *keyring)
{
    struct map *map;
    TRY(local_read_map(env, folder, &map));
    /* A disk may have a newer map than the folder, unless a running process has seen to that. */
    struct env quiet = *env;
    quiet.log = (struct log){0};
    struct local *local;
    if (local_open(&quiet, folder, &local) == OK) {
        map_release(map);
        map = coordinator_map(local_coordinator(local));
        local_close(local);
    }
    status code = unlock_keyring(map, source, keyring);
    map_release(map);
    return code;
}

void local_store_address(const char *folder, char address[NETWORK_ADDRESS_BYTES], int *descriptor)
{
    *descriptor = -1;
    if (folder[0] == '/' &&
        strlen(folder) + sizeof "/" SOCKET_PATH < sizeof((struct sockaddr_un){0}).sun_path) {
        (void)snprintf(address, NETWORK_ADDRESS_BYTES, "ipc://%s/" SOCKET_PATH, folder);
        return;
    }
    *descriptor = open(folder, O_PATH | O_DIRECTORY | O_CLOEXEC);
    (void)snprintf(address, NETWORK_ADDRESS_BYTES, "ipc:///proc/self/fd/%d/" SOCKET_PATH,
                   *descriptor);
}

static status share(struct local_store *store, struct network *network, const char *address)
{
    char path[PATH_MAX];
    struct stat info;
    TRY(path_join(path, local_folder(store->local), SOCKET_FOLDER));
    if ((mkdir(path, 0700) != 0 && errno != EEXIST) || lstat(path, &info) != 0)
        return error_errno(errno, "cannot make %s", path);
    if (!S_ISDIR(info.st_mode) || ((info.st_mode & 077) && chmod(path, 0700) != 0))
        return error_new(ERR_REFUSED, "%s is not a private folder", path);
    TRY(network->ops->serve(network, address, desk_service(store->desk)));
    store->network = network;
    owner_hand_back(local_folder(store->local));
    return OK;
}

static status list_folders(struct local_store *store)
{
    const struct disk_list *disks = local_disks(store->local);
    for (size_t i = 0; i <= disks->count; i++) {
        const char *path = i ? disks->items[i - 1]->path : local_folder(store->local);
        buffer_put(&store->folders, path, strlen(path) + 1);
    }
    return buffer_status(&store->folders);
}

static status start(struct local_store *store, const struct env *env, const struct keyring *keyring,
                    const struct identity *recipient)
{
    struct coordinator *coordinator = local_coordinator(store->local);
    struct disk_list *disks = local_disks(store->local);
    struct map *map = coordinator_map(coordinator);
    bool is_complete = true;
    for (uint32_t disk = 0; disk < map->pb->n_disks; disk++)
        is_complete &= !map_disk_votes(map, disk) || coordinator_disk_is_up(coordinator, disk);
    map_release(map);
    char socket_path[PATH_MAX];
    TRY(path_join(socket_path, local_folder(store->local), SOCKET_PATH));
    if (access(socket_path, F_OK) == 0)
        local_await_jobs(store->local, handover_ns);
    TRY(storage_open(env, coordinator, NULL, disks, local_folder(store->local), &store->storage));
    /* Reads work without this. With a disk away it would move components, so it waits for a write.
     */
    if (is_complete && storage_settle(store->storage) != OK)
        env_log(env, LOG_INFO, "left the last write unsettled: %s", error_message());
    TRY(proxy_new(env, coordinator, storage_transport(store->storage), keyring,
                  &(struct key_sources){.recipient = recipient}, &store->proxy));
    uint32_t newest_key;
    TRY(keys_update(proxy_keys(store->proxy), &newest_key));
    TRY(list_folders(store));
    return desk_new(store->proxy, &(struct desk_settings){.folders = buffer_slice(&store->folders)},
                    &store->desk);
}

status local_store_open(const struct env *env, const char *folder, const struct keyring *keyring,
                        const struct identity *recipient, struct network *network,
                        const char *address, struct local_store **out)
{
    struct local_store *store = calloc(1, sizeof *store);
    if (!store)
        return error_memory();
    struct error failure = {0};
    error_keep(&failure, local_open(env, folder, &store->local));
    if (failure.code == OK)
        error_keep(&failure, start(store, env, keyring, recipient));
    if (failure.code != OK) {
        local_store_close(store);
        return error_raise(&failure);
    }
    /* Where there can be no socket, other processes wait their turn. */
    if (share(store, network, address) != OK)
        env_log(env, LOG_INFO, "not sharing the store: %s", error_message());
    *out = store;
    return OK;
}

void local_store_close(struct local_store *store)
{
    if (!store)
        return;
    char path[PATH_MAX];
    if (store->network)
        store->network->ops->stop(store->network);
    /* A socket that is left tells the next owner that jobs are on their way to it. */
    if (store->network && !desk_has_guests(store->desk) &&
        path_join(path, local_folder(store->local), SOCKET_PATH) == OK)
        (void)unlink(path);
    desk_free(store->desk);
    proxy_free(store->proxy);
    storage_close(store->storage);
    /* Root restores from the store of a service, which must still be able to write it. */
    for (size_t at = 0; at < store->folders.size;) {
        const char *folder = (const char *)store->folders.data + at;
        owner_hand_back(folder);
        at += strlen(folder) + 1;
    }
    local_close(store->local);
    buffer_free(&store->folders);
    free(store);
}

struct service *local_store_service(struct local_store *store)
{
    return desk_service(store->desk);
}
