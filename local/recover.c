#include "local/recover.h"

#include "base/process/file_owner.h"
#include "base/text/text.h"
#include "cluster/rpc/storage_api.h"
#include "local/coordinator.h"
#include "proxyd/api/api_server.h"
#include "proxyd/initial_map.h"
#include "storaged/disk/label.h"
#include "storaged/index/kv.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* More terms, or counts, than there can have been since the newest label that we find. */
    TERMS_SKIPPED = 1 << 16
};

static const int64_t server_timeout_ns = 10 * SECOND_NS;

struct found_disk {
    char path[PATH_MAX];
    uint8_t id[ID_BYTES];
    bool is_given; /* only such a disk is written to */
    struct file *lock;
};

struct label_search {
    const struct env *env;
    struct map *newest;
    struct ARRAY_OF(struct found_disk) disks;
    bool has_copies; /* of disks that are still in their places */
    bool *seen;      /* by disk, once the newest map is known */
};

static void search_end(struct label_search *search)
{
    for (size_t i = 0; i < search->disks.count; i++)
        file_close(search->disks.items[i].lock);
    free(search->disks.items);
    free(search->seen);
    map_release(search->newest);
}

static status consider(struct label_search *search, struct map *map, const char *source)
{
    if (search->newest && !map_same_store(map, search->newest)) {
        bool has_same_id = slice_compare(slice_of_field(map_header(map)->store_id),
                                         slice_of_field(map_header(search->newest)->store_id)) == 0;
        return error_new(
            ERR_INVALID,
            has_same_id
                ? "%s has gone on apart from the other disks; recover it as a store of its own"
                : "%s belongs to another store than the other disks",
            source);
    }
    if (!search->newest || map_is_newer(map, search->newest)) {
        map_release(search->newest);
        search->newest = map_retain(map);
    }
    return OK;
}

static status look_at(struct label_search *search, const char *path)
{
    const struct vfs *vfs = search->env->vfs;
    struct found_disk found = {.lock = NULL};
    struct label label;
    TRY(vfs->resolve(vfs, path, found.path));
    status code = disk_read_label(search->env, found.path, &label);
    TRY(code == ERR_MISSING
            ? error_new(code, "%s is no disk of a Sherd store; is it mounted?", path)
            : code);
    code = label.has_disk_id
               ? consider(search, label.map, path)
               : error_new(ERR_INVALID, "%s is a store's own folder, and not a disk", path);
    map_release(label.map);
    TRY(code);
    memcpy(found.id, label.disk_id, ID_BYTES);
    for (size_t i = 0; i < search->disks.count; i++)
        if (memcmp(search->disks.items[i].id, found.id, ID_BYTES) == 0)
            return OK;
    return ARRAY_PUSH(&search->disks, found);
}

/* One that the operator names must be a disk, unless it is merely gone. */
static status look_at_named(struct label_search *search, const struct recovery_settings *settings)
{
    for (size_t i = 0; i < settings->path_count; i++) {
        status code = look_at(search, settings->paths[i]);
        if (code != ERR_MISSING && code != ERR_CORRUPT && code != ERR_IO && code != ERR_UNAVAILABLE)
            TRY(code);
        else
            env_log(search->env, LOG_WARNING, "going on without it: %s", error_message());
    }
    return OK;
}

static status mark_seen(struct label_search *search, struct recovery *out)
{
    const struct map *map = search->newest;
    if (!search->seen && !(search->seen = calloc(MAP_MAX_DISKS, sizeof *search->seen)))
        return error_memory();
    for (size_t i = 0; i < search->disks.count; i++) {
        uint32_t disk;
        if (map_find_disk(map, (struct slice){search->disks.items[i].id, ID_BYTES}, &disk))
            search->seen[disk] = true;
    }
    *out = (struct recovery){.disks_known = map_count_voters(map, NULL),
                             .disks_found = map_count_voters(map, search->seen)};
    /* A disk that an earlier recovery did not find has no vote, but is still the store's. */
    for (uint32_t disk = 0; !map_is_cluster(map) && disk < map_disk_count(map); disk++) {
        bool is_idle = !map_disk_votes(map, disk) && !map_disk_is_removed(map, disk);
        out->disks_known += is_idle;
        out->disks_found += is_idle && search->seen[disk];
    }
    return OK;
}

/* Makes the map that is to be the store's. Disks that were not seen lose their vote. */
static status draft_map(const struct label_search *search, bool new_epoch, struct map **out)
{
    struct map *draft;
    TRY(map_copy(search->newest, &draft));
    *out = draft;
    Pb__MapGc *state = map_gc(draft);
    Pb__Map *header = map_header(draft);
    if (new_epoch) {
        Pb__Fork *fork = field_add(&header->forks, &header->n_forks, &pb__fork__descriptor);
        if (!fork)
            return error_memory();
        fork->epoch = header->epoch;
        fork->version = header->version;
        env_random(search->env, &header->epoch, sizeof header->epoch);
    }
    for (size_t i = 0; new_epoch && i < map_supernode_count(draft); i++)
        map_supernode(draft, i)->term += TERMS_SKIPPED;
    /* The map may be behind the notes in the chains, so counting starts over, with an attempt id
     * above every one that was used. */
    state->attempt_id += TERMS_SKIPPED;
    map_forget_counts(draft);
    state->least_generation = state->generation += TERMS_SKIPPED;
    if (state->phase != PB__PHASE__PHASE_DECIDED)
        state->phase = PB__PHASE__PHASE_IDLE;
    header->version++;
    header->changed_ns = env_wall_ns(search->env);
    return OK;
}

/* ---- A local store ---- */

/* Whether the disk is also at the place that its label names. */
static bool is_copy(const struct label_search *search, const struct found_disk *found)
{
    const struct vfs *vfs = search->env->vfs;
    char named[PATH_MAX], path[PATH_MAX];
    struct label label;
    uint32_t disk;
    if (!map_find_disk(search->newest, (struct slice){found->id, ID_BYTES}, &disk) ||
        map_disk(search->newest, disk)->path.data[0] != '/' ||
        map_disk_path(search->newest, disk, "", named) != OK ||
        disk_read_label(search->env, named, &label) != OK)
        return false;
    map_release(label.map);
    return memcmp(label.disk_id, found->id, ID_BYTES) == 0 &&
           vfs->resolve(vfs, named, path) == OK && strcmp(path, found->path) != 0;
}

static status find_local_disks(struct label_search *search, const char *folder,
                               const struct recovery_settings *settings)
{
    char path[PATH_MAX];
    struct map *own = NULL;
    TRY(look_at_named(search, settings));
    for (size_t i = 0; i < search->disks.count; i++) {
        search->disks.items[i].is_given = true;
        search->has_copies |= is_copy(search, &search->disks.items[i]);
    }
    status code = local_read_map(search->env, folder, &own);
    if (code == ERR_NEWER || code == ERR_INVALID || code == ERR_MEMORY)
        return code;
    if (own && search->newest &&
        slice_compare(slice_of_field(map_header(own)->store_id),
                      slice_of_field(map_header(search->newest)->store_id)) != 0)
        code = error_new(ERR_EXISTS, "%s is another store's folder", folder);
    /* The folder's map only points the way: it may be all that is left of another epoch. The paths
     * in a copy lead to the disks of a store that may be in use. */
    for (uint32_t disk = 0; own && code == OK && !search->has_copies && disk < map_disk_count(own);
         disk++)
        if (map_disk_path(own, disk, folder, path) == OK)
            (void)look_at(search, path);
    map_release(own);
    if (code == ERR_EXISTS)
        return code;
    if (!search->newest && path_join(path, folder, "disk") == OK)
        (void)look_at(search, path);
    if (!search->newest)
        return error_new(ERR_MISSING, "no disk of a store was found; name them with --disk");
    for (uint32_t disk = 0; !search->has_copies && disk < map_disk_count(search->newest); disk++)
        if (map_disk_path(search->newest, disk, folder, path) == OK)
            (void)look_at(search, path);
    return OK;
}

static status forget_path(Pb__Disk *disk)
{
    char path[sizeof "not-copied/" + 2 * ID_BYTES] = "not-copied/";
    hex_format(path + strlen(path), disk->id.data, ID_BYTES);
    return field_set(&disk->path, text_slice(path));
}

static status make_local(const struct label_search *search, const char *folder, bool new_epoch,
                         struct map *draft)
{
    while (map_server_count(draft))
        message_free(map_server(draft, --map_placement(draft)->n_servers));
    map_settings(draft)->proxy_key.len = 0;
    map_header(draft)->has_minority_epoch = false;
    for (uint32_t disk = 0; disk < map_disk_count(draft); disk++) {
        map_disk(draft, disk)->server = 0;
        /* What is missing is given up, so that the rest is a majority. */
        if (new_epoch && !search->seen[disk])
            map_disk(draft, disk)->idle = true;
        if (search->has_copies && !search->seen[disk])
            TRY(forget_path(map_disk(draft, disk)));
        TRY(field_set_text(&map_disk(draft, disk)->node, LOCAL_NODE));
    }
    for (size_t i = 0; i < search->disks.count; i++) {
        const struct found_disk *found = &search->disks.items[i];
        const char *inside = path_below(found->path, folder);
        uint32_t disk;
        if (map_find_disk(draft, (struct slice){found->id, ID_BYTES}, &disk))
            TRY(field_set(&map_disk(draft, disk)->path, text_slice(inside ? inside : found->path)));
    }
    return map_check(draft);
}

static status take_lock(const struct env *env, const char *path, struct file **lock)
{
    status code = env->vfs->lock(env->vfs, path, false, lock);
    return code == ERR_RETRY ? error_new(ERR_EXISTS, "%s is in use; stop what has it open", path)
                             : code;
}

/* A disk that is read-only or full gets the map with the first write that it takes. */
static status write_disk_label(const struct env *env, const struct found_disk *found,
                               const struct map *draft)
{
    struct watchdog *watchdog;
    TRY(watchdog_new(env, found->path, &watchdog));
    status code = label_write(watchdog_env(watchdog), found->path, found->id, draft);
    watchdog_free(watchdog);
    if (code == OK)
        owner_hand_back(found->path);
    return code == ERR_REFUSED || code == ERR_FULL || code == ERR_UNAVAILABLE ? OK : code;
}

static status write_labels(struct label_search *search, const char *folder, bool writes_all,
                           const struct map *draft)
{
    char index[PATH_MAX];
    TRY(path_join(index, folder, INDEX_FOLDER));
    TRY(kv_destroy(index));
    for (size_t i = 0; i < search->disks.count; i++)
        if (writes_all || search->disks.items[i].is_given)
            TRY(write_disk_label(search->env, &search->disks.items[i], draft));
    return label_write(search->env, folder, NULL, draft);
}

static status recover_in(struct label_search *search, const char *path,
                         const struct recovery_settings *settings, struct recovery *out,
                         struct file **lock)
{
    const struct env *env = search->env;
    char folder[PATH_MAX];
    struct keyring keyring;
    TRY(find_local_disks(search, path, settings));
    TRY(unlock_keyring(search->newest, &settings->passphrase, &keyring));
    keyring_wipe(&keyring);
    /* A folder that is made anew is for the disks' owner. */
    if (env->vfs->resolve(env->vfs, path, folder) == ERR_MISSING)
        TRY(owner_make_folder(path, search->disks.items[0].path));
    TRY(vfs_make_folders(env->vfs, path));
    TRY(env->vfs->resolve(env->vfs, path, folder));
    TRY(take_lock(env, folder, lock));
    for (size_t i = 0; i < search->disks.count; i++)
        TRY(take_lock(env, search->disks.items[i].path, &search->disks.items[i].lock));
    /* A label may have changed while the passphrase was typed. */
    for (size_t i = 0, count = search->disks.count; i < count; i++)
        TRY(look_at(search, search->disks.items[i].path));

    TRY(mark_seen(search, out));
    out->has_new_epoch = map_is_cluster(search->newest) || search->has_copies ||
                         !local_is_majority(search->newest, search->seen);
    out->is_of_copies = search->has_copies;
    SCOPED_MAP *draft = NULL;
    TRY(draft_map(search, out->has_new_epoch, &draft));
    TRY(make_local(search, folder, out->has_new_epoch, draft));
    status code = write_labels(search, folder, settings->path_count == 0, draft);
    owner_hand_back(folder);
    return code;
}

status recover_local(const struct env *env, const char *folder,
                     const struct recovery_settings *settings, struct recovery *out)
{
    struct label_search search = {.env = env};
    struct file *lock = NULL;
    status code = recover_in(&search, folder, settings, out, &lock);
    search_end(&search);
    file_close(lock);
    return code;
}

/* ---- A cluster ---- */

static status ask_server(struct label_search *search, struct network *network, uint32_t server)
{
    struct map *known = map_retain(search->newest), *theirs = NULL;
    struct destination to = {.address = map_server(known, server)->address};
    memcpy(to.key.bytes, map_server(known, server)->key.data, KEY_BYTES);
    SCOPED_BUFFER bytes = {0};
    struct rpc call;
    rpc_begin(&call, &storage_api, &pb__get_map_request__descriptor);
    call.payload = &bytes;
    status code = rpc_end(
        &call, rpc_send(&call, &(struct rpc_target){network, to, .timeout_ns = server_timeout_ns}));
    if (code == OK)
        code = map_decode(buffer_slice(&bytes), &theirs);
    if (code == OK)
        code = consider(search, theirs, to.address);
    for (uint32_t disk = 0; code == OK && disk < map_disk_count(search->newest); disk++)
        search->seen[disk] |= map_disk(search->newest, disk)->server == server;
    map_release(theirs);
    map_release(known);
    return code;
}

static status ask_servers(struct label_search *search, const struct fabric *fabric,
                          const struct passphrase_source *passphrase)
{
    struct keyring keyring;
    struct public_key key;
    struct network *network = NULL;
    TRY(unlock_keyring(search->newest, passphrase, &keyring));
    status code = proxy_join_network(search->env, fabric, &keyring, &key, &network);
    keyring_wipe(&keyring);
    for (uint32_t server = 0; code == OK && server < map_server_count(search->newest); server++)
        if (ask_server(search, network, server) != OK)
            env_log(search->env, LOG_INFO, "a storage server gives no map: %s", error_message());
    network_close(network);
    return code;
}

/* Gives the revision of what etcd holds, if that may be replaced: nothing, a store that was created
 * by mistake and never had a server, or an old map of ours, as from a backup of etcd. */
static status find_replaceable(struct consensus *consensus, const struct map *newest,
                               int64_t *revision)
{
    struct consensus_state agreed = {0};
    SCOPED_MAP *held = NULL;
    status code = consensus->ops->read(consensus, 0, &agreed);
    if (code == OK && agreed.revision)
        code = map_decode(buffer_slice(&agreed.map), &held);
    *revision = agreed.revision;
    consensus_state_free(&agreed);
    TRY(code);
    if (!held || map_server_count(held) == 0)
        return OK;
    if (!map_same_store(held, newest))
        return error_new(ERR_EXISTS, "etcd holds another store of this name, which has servers; "
                                     "check 'store' in [etcd], and the disk that was named");
    return map_is_newer(newest, held)
               ? OK
               : error_new(ERR_EXISTS, "etcd holds this store, so there is nothing to recover");
}

static status publish(struct label_search *search, struct consensus *consensus,
                      struct recovery *out)
{
    struct map *draft = NULL;
    struct buffer bytes = {0};
    int64_t revision;
    TRY(find_replaceable(consensus, search->newest, &revision));
    TRY(mark_seen(search, out));
    if (2 * out->disks_found < out->disks_known)
        return error_new(ERR_UNAVAILABLE,
                         "only %zu of the store's %zu disks were found, and a cluster needs half; "
                         "start its storage servers",
                         out->disks_found, out->disks_known);
    out->has_new_epoch = true;
    status code = draft_map(search, true, &draft);
    if (code == OK)
        code = map_encode(draft, &bytes);
    if (code == OK &&
        (code = consensus->ops->swap(consensus, revision, buffer_slice(&bytes))) == ERR_EXISTS)
        code = error_new(ERR_EXISTS, "the store in etcd has changed meanwhile; run this again");
    buffer_free(&bytes);
    map_release(draft);
    return code;
}

status recover_cluster(const struct env *env, const struct fabric *fabric,
                       struct consensus *consensus, const struct recovery_settings *settings,
                       struct recovery *out)
{
    struct label_search search = {.env = env};
    status code = look_at_named(&search, settings);
    if (code == OK && (!search.newest || !map_is_cluster(search.newest)))
        code = error_new(ERR_MISSING, "name at least one disk of the cluster with --disk");
    if (code == OK)
        code = mark_seen(&search, out);
    if (code == OK)
        code = ask_servers(&search, fabric, &settings->passphrase);
    if (code == OK)
        code = publish(&search, consensus, out);
    search_end(&search);
    return code;
}
