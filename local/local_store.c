#include "local/local_store.h"

#include "base/process/file_owner.h"
#include "local/coordinator.h"
#include "proxyd/initial_map.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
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
    const struct env *env;
    atomic_bool is_settled;
    struct local *local;
    struct storage *storage;
    struct proxy *proxy;
    struct arena arena; /* holds the folders */
    char **folders;
    size_t n_folders;
    struct api_server *api;
    struct network *network; /* set once we serve on it */
};

/* Sets `tried` to the map whose keys it has tried. The caller releases that. */
static status unlock_by_folder(const struct env *env, const char *folder,
                               const struct passphrase_source *source, struct keyring *keyring,
                               struct map **tried)
{
    TRY(local_read_map(env, folder, tried));
    return unlock_keyring(*tried, source, keyring);
}

status local_store_unlock(const struct env *env, const char *folder,
                          const struct passphrase_source *source, bool is_behind,
                          struct keyring *keyring)
{
    struct map *own = NULL, *newest = NULL;
    struct error outcome = {0};
    error_keep(&outcome,
               is_behind ? ERR_REFUSED : unlock_by_folder(env, folder, source, keyring, &own));
    /* The folder's label may have missed a change of the passphrase that the disks have. */
    if (outcome.code == ERR_REFUSED && local_find_newest_map(env, folder, &newest) == OK &&
        (!own || slice_compare(slice_of_field(map_settings(own)->keyring),
                               slice_of_field(map_settings(newest)->keyring)) != 0)) {
        outcome.code = OK;
        error_keep(&outcome, unlock_keyring(newest, source, keyring));
    }
    map_release(own);
    map_release(newest);
    return error_raise(&outcome);
}

/* The abstract socket of a store whose file system can have no socket. Only a process with the
 * store's keys can use it, or answer on it. */
static void name_spare_socket(const char *folder, char address[NETWORK_ADDRESS_BYTES])
{
    struct stat info = {0};
    char path[PATH_MAX] = "";
    (void)(stat(folder, &info) == 0 && realpath(folder, path));
    (void)snprintf(address, NETWORK_ADDRESS_BYTES, "ipc://@sherd-%jx-%jx-%" PRIx32,
                   (uintmax_t)info.st_dev, (uintmax_t)info.st_ino, crc32c(0, path, strlen(path)));
}

void local_store_addresses(const char *folder,
                           char addresses[LOCAL_ADDRESSES][NETWORK_ADDRESS_BYTES], int *descriptor)
{
    *descriptor = -1;
    name_spare_socket(folder, addresses[1]);
    if (folder[0] == '/' &&
        strlen(folder) + sizeof "/" SOCKET_PATH < sizeof((struct sockaddr_un){0}).sun_path) {
        (void)snprintf(addresses[0], NETWORK_ADDRESS_BYTES, "ipc://%s/" SOCKET_PATH, folder);
        return;
    }
    *descriptor = open(folder, O_PATH | O_DIRECTORY | O_CLOEXEC);
    (void)snprintf(addresses[0], NETWORK_ADDRESS_BYTES, "ipc:///proc/self/fd/%d/" SOCKET_PATH,
                   *descriptor);
}

static status make_private_folder(const char *path)
{
    struct stat info;
    if ((mkdir(path, 0700) != 0 && errno != EEXIST) || lstat(path, &info) != 0)
        return error_errno(errno, "cannot make %s", path);
    if (!S_ISDIR(info.st_mode) || ((info.st_mode & 077) && chmod(path, 0700) != 0))
        return error_new(ERR_REFUSED, "%s is not a private folder", path);
    return OK;
}

static status share(struct local_store *store, struct network *network,
                    char addresses[LOCAL_ADDRESSES][NETWORK_ADDRESS_BYTES])
{
    char path[PATH_MAX];
    TRY(path_join(path, store->local->folder, SOCKET_FOLDER));
    if (storage_folder_hangs(store->storage) || make_private_folder(path) != OK ||
        network->ops->serve(network, addresses[0], api_server_service(store->api)) != OK) {
        TRY(network->ops->serve(network, addresses[1], api_server_service(store->api)));
        /* A plain file stands where the socket would, as a sign to the next owner. */
        if (!storage_folder_hangs(store->storage) &&
            path_join(path, store->local->folder, SOCKET_PATH) == OK)
            (void)close(open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
    }
    store->network = network;
    return OK;
}

/* Tail recovery decides whether the last write before a crash counts. Reads work without it, and
 * must not change the disks, so it runs before the first call that may write. With a disk away it
 * would move components, so it then waits for an actual write. */
static void settle_once(void *context)
{
    struct local_store *store = context;
    struct coordinator *coordinator = &store->local->coordinator;
    if (atomic_exchange(&store->is_settled, true))
        return;
    SCOPED_MAP *map = coordinator_map(coordinator);
    bool is_complete = true;
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        is_complete &= !map_disk_votes(map, disk) || coordinator_disk_is_up(coordinator, disk);
    if (is_complete && storage_settle(store->storage) != OK)
        env_log(store->env, LOG_INFO, "left the last write unsettled: %s", error_message());
}

static void hand_back(struct local_store *store)
{
    const struct disk_list *disks = &store->local->disks;
    owner_hand_back(store->local->folder);
    for (size_t i = 0; i < disks->count; i++)
        if (disk_state(disks->items[i]) != DISK_HUNG)
            owner_hand_back(disks->items[i]->path);
}

static status list_folders(struct local_store *store)
{
    const struct disk_list *disks = &store->local->disks;
    for (size_t i = 0; i <= disks->count; i++) {
        const char *path = i ? disks->items[i - 1]->path : store->local->folder;
        VALUE_ADD(&store->arena, store, folders, arena_text(&store->arena, path));
    }
    return arena_status(&store->arena);
}

static status start(struct local_store *store, const struct env *env, const struct keyring *keyring,
                    const struct identity *recipient)
{
    struct coordinator *coordinator = &store->local->coordinator;
    char socket_path[PATH_MAX];
    TRY(path_join(socket_path, store->local->folder, SOCKET_PATH));
    if (access(socket_path, F_OK) == 0)
        local_await_jobs(store->local, handover_ns);
    TRY(local_open_storage(store->local, &store->storage));
    TRY(proxy_new(env, coordinator, storage_transport(store->storage), keyring,
                  &(struct key_sources){.recipient = recipient}, &store->proxy));
    uint32_t newest_key;
    TRY(sealing_keys_update(store->proxy->keys, &newest_key));
    TRY(list_folders(store));
    return api_server_new(store->proxy,
                          &(struct api_server_settings){.folders = store->folders,
                                                        .folder_count = store->n_folders,
                                                        .before_change = settle_once,
                                                        .context = store},
                          &store->api);
}

status local_store_open(const struct env *env, const char *folder, const struct keyring *keyring,
                        const struct identity *recipient, struct network *network,
                        char addresses[LOCAL_ADDRESSES][NETWORK_ADDRESS_BYTES],
                        struct local_store **out)
{
    struct local_store *store = calloc(1, sizeof *store);
    if (!store)
        return error_memory();
    store->env = env;
    struct error failure = {0};
    error_keep(&failure, local_open(env, folder, &store->local));
    if (failure.code == OK)
        error_keep(&failure, start(store, env, keyring, recipient));
    if (failure.code != OK) {
        local_store_close(store);
        return error_raise(&failure);
    }
    /* Where there can be no socket, other processes wait their turn. */
    if (share(store, network, addresses) != OK)
        env_log(env, LOG_INFO, "not sharing the store: %s", error_message());
    if (!storage_folder_hangs(store->storage))
        owner_hand_back(store->local->folder);
    *out = store;
    return OK;
}

void local_store_close(struct local_store *store)
{
    if (!store)
        return;
    char path[PATH_MAX];
    bool folder_hangs = store->storage && storage_folder_hangs(store->storage);
    if (store->network)
        store->network->ops->stop(store->network);
    /* A socket that is left tells the next owner that jobs are on their way to it. */
    if (store->network && !folder_hangs && !api_server_has_remote_jobs(store->api) &&
        path_join(path, store->local->folder, SOCKET_PATH) == OK)
        (void)unlink(path);
    api_server_free(store->api);
    proxy_free(store->proxy);
    storage_close(store->storage);
    /* Root restores from the store of a service, which must still be able to write it. */
    if (store->local && !folder_hangs)
        hand_back(store);
    local_close(store->local);
    arena_free(&store->arena);
    free(store);
}

struct service *local_store_service(struct local_store *store)
{
    return api_server_service(store->api);
}
