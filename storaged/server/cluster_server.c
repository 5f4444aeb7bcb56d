#include "storaged/server/cluster_server.h"

#include "base/ticker.h"
#include "cluster/membership/map_controller.h"
#include "cluster/remote/storage_client.h"
#include "cluster/remote/storage_service.h"
#include "storaged/disk/foreign_disks.h"
#include "storaged/disk/label.h"
#include "storaged/maintenance/disk_upkeep.h"
#include "storaged/server/server.h"
#include "storaged/server/server_key.h"

#include <stdlib.h>
#include <string.h>

static const int64_t tend_pause_ns = 100 * MILLISECOND_NS;
static const int64_t label_pause_ns = SECOND_NS;
static const int64_t maintenance_pause_ns = 200 * MILLISECOND_NS;
static const int64_t map_control_pause_ns = 500 * MILLISECOND_NS;

enum {
    MOST_TICKS_SKIPPED = 32
};

struct storage_node {
    const struct env *env;
    struct identity identity;
    uint32_t number;
    struct file *lock;
    struct members *members;
    struct network *network;
    struct remote *remote;
    struct disk_list disks;
    struct foreign_disks *foreign_disks;
    struct storage *storage;
    struct chain_search *chain_search;
    struct storage_service dispatch;
    struct ticker *tender, *labeller, *maintainer, *map_controller;
    atomic_bool stopping;
    unsigned ticks_to_skip, backoff_ticks;
    uint64_t labelled_version;
    uint64_t wiped;        /* a sum of the numbers of the removed disks that we have seen to */
    struct map *disks_map; /* the last by which we have looked for our disks */
};

/* The newest map on the disks that names this server, or NULL. */
static status recall_map(const struct storage_node *node, const struct storage_settings *settings,
                         struct map **out)
{
    for (size_t i = 0; i < settings->disk_count; i++) {
        struct label label;
        uint32_t server;
        status code = disk_read_label(node->env, settings->disks[i].path, &label);
        if (code == ERR_NEWER || code == ERR_MEMORY)
            return code;
        if (code != OK)
            continue;
        if (map_find_server(label.map, public_key_slice(&node->identity.key), &server) &&
            (!*out || map_is_newer(label.map, *out))) {
            map_release(*out);
            *out = map_retain(label.map);
        }
        map_release(label.map);
    }
    return OK;
}

static status take_foreign_disk(struct storage_node *node, const struct map *map, const char *path,
                                uint32_t number)
{
    const Pb__Disk *named = map_disk(map, number);
    if (named->duty == PB__DISK_DUTY__DUTY_REMOVED)
        return error_new(ERR_INVALID, "it was removed from the store");
    TRY(foreign_disks_admit(node->foreign_disks, path, map, number));
    env_log(node->env, LOG_WARNING,
            "disk %s is only read, since the map has it at %s; `sherd disk add` moves it here",
            path, named->node);
    return OK;
}

static status open_disk(struct storage_node *node, const struct map *map, const char *path)
{
    struct label label;
    uint32_t number;
    status code = disk_read_label(node->env, path, &label);
    if (code == ERR_MISSING)
        return error_new(ERR_MISSING, "it has no label: it is not mounted, or not enrolled");
    TRY(code);
    bool is_ours = label.has_disk_id && map_same_store(label.map, map);
    map_release(label.map);
    if (!is_ours)
        return error_new(ERR_INVALID, "it belongs to another store");
    if (!map_find_disk(map, (struct slice){label.disk_id, ID_BYTES}, &number) ||
        disk_list_find(&node->disks, number))
        return error_new(ERR_INVALID, "it is not enrolled, or is named twice");
    if (map_disk(map, number)->server != node->number)
        return take_foreign_disk(node, map, path, number);
    struct disk *disk;
    TRY(disk_open(node->env, path, map, number, &disk));
    disk_list_add(&node->disks, disk);
    return OK;
}

static bool is_given(const struct storage_node *node, const struct map *map, uint32_t number)
{
    return number < map_disk_count(map) && map_disk(map, number)->server == node->number &&
           map_disk(map, number)->duty != PB__DISK_DUTY__DUTY_REMOVED;
}

/* Those that `sherd disk add` has given this server are not in its settings. */
static status open_added_disks(struct storage_node *node, const struct map *map)
{
    for (uint32_t number = 0; number < map_disk_count(map); number++) {
        char path[PATH_MAX];
        if (is_given(node, map, number) && !disk_list_find(&node->disks, number) &&
            map_disk_path(map, number, "", path) == OK && open_disk(node, map, path) == ERR_MEMORY)
            return ERR_MEMORY;
    }
    return OK;
}

static status find_self(struct storage_node *node, const struct map *map,
                        const struct storage_settings *settings)
{
    if (!map_find_server(map, public_key_slice(&node->identity.key), &node->number))
        return error_new(ERR_REFUSED, "this server is not enrolled; run `sherd cluster enrol`");
    const char *enrolled = map_server(map, node->number)->address;
    if (strcmp(enrolled, settings->address) != 0)
        return error_new(ERR_REFUSED,
                         "this server is enrolled as %s; run `sherd cluster enrol` to make it %s",
                         enrolled, settings->address);
    for (size_t i = 0; i < settings->disk_count; i++) {
        status code = open_disk(node, map, settings->disks[i].path);
        if (code == ERR_MEMORY)
            return code;
        if (code != OK)
            env_log(node->env, LOG_WARNING, "leaving out disk %s: %s", settings->disks[i].path,
                    error_message());
    }
    return open_added_disks(node, map);
}

static status join(struct storage_node *node, struct consensus *consensus,
                   const struct storage_settings *settings)
{
    const struct env *env = node->env;
    status code = server_key_read(env, settings->state, &node->identity);
    if (code == ERR_MISSING)
        return error_new(ERR_REFUSED, "this server is not enrolled; run `sherd cluster enrol`");
    TRY(code);
    code = env->vfs->lock(env->vfs, settings->state, true, &node->lock);
    TRY(code == ERR_RETRY ? error_new(ERR_EXISTS, "another server uses %s", settings->state)
                          : code);

    TRY(foreign_disks_new(env, settings->state, &node->foreign_disks));

    struct map *map = NULL;
    code = recall_map(node, settings, &map);
    if (code == OK)
        code = members_new(env, consensus, map, &node->members);
    map_release(map);
    TRY(code);
    node->disks_map = coordinator_map(members_coordinator(node->members));
    return find_self(node, node->disks_map, settings);
}

static enum disk_state own_disk_state(void *context, uint32_t number)
{
    const struct storage_node *node = context;
    struct disk *disk = disk_list_find(&node->disks, number);
    return disk ? disk_state(disk) : DISK_ABSENT;
}

static void tend(void *context)
{
    struct storage_node *node = context;
    if (node->ticks_to_skip) {
        node->ticks_to_skip--;
    } else if (storage_tend(node->storage) == OK) {
        node->backoff_ticks = 0;
    } else {
        env_log(node->env, LOG_INFO, "cannot begin a term: %s", error_message());
        node->backoff_ticks = MIN(2 * node->backoff_ticks + 1, MOST_TICKS_SKIPPED);
        node->ticks_to_skip = node->backoff_ticks;
    }
}

/* The labels let this server start without etcd, and carry the keys for a recovery. */
static void keep_labels(struct storage_node *node)
{
    struct map *map = coordinator_map(members_coordinator(node->members));
    for (size_t i = 0; map_version(map) != node->labelled_version && i < node->disks.count; i++) {
        struct disk *disk = node->disks.items[i];
        if (!disk_has_failed(disk) &&
            map_disk(map, disk->number)->duty != PB__DISK_DUTY__DUTY_REMOVED &&
            disk_label(disk, map) != OK && map_disk(map, disk->number)->intake == INTAKE_OPEN)
            env_log(node->env, LOG_WARNING, "a label is out of date: %s", error_message());
    }
    node->labelled_version = map_version(map);
    map_release(map);
}

/* A server that has started without etcd may have gone by a map that lacks some of its disks. */
static void catch_up_on_disks(struct storage_node *node)
{
    const struct map *before = node->disks_map;
    struct map *map = coordinator_map(members_coordinator(node->members));
    for (uint32_t number = 0; map != before && number < map_disk_count(map); number++) {
        bool was_tried = is_given(node, before, number) && is_given(node, map, number) &&
                         slice_compare(slice_of_field(map_disk(before, number)->path),
                                       slice_of_field(map_disk(map, number)->path)) == 0;
        if (is_given(node, map, number) && !was_tried &&
            upkeep_resume_disk(storage_upkeep(node->storage), map, number) != OK)
            env_log(node->env, LOG_WARNING, "leaving out an added disk: %s", error_message());
    }
    map_release(node->disks_map);
    node->disks_map = map;
}

/* By a map that etcd has just confirmed, since an old one may not show that a disk was taken back.
 */
static void wipe_removed_disks(struct storage_node *node)
{
    uint64_t removed = 0;
    for (size_t i = 0; i < map_disk_count(node->disks_map); i++)
        removed += map_disk(node->disks_map, i)->server == node->number &&
                           !is_given(node, node->disks_map, (uint32_t)i)
                       ? i + 1
                       : 0;
    if (removed == node->wiped || !coordinator_outlook(members_coordinator(node->members)).current)
        return;
    upkeep_wipe_removed(storage_upkeep(node->storage));
    node->wiped = removed;
}

static void mind_disks(void *context)
{
    struct storage_node *node = context;
    catch_up_on_disks(node);
    keep_labels(node);
    wipe_removed_disks(node);
}

static void run_maintenance(void *context)
{
    struct storage_node *node = context;
    struct transport *own = storage_transport(node->storage);
    for (bool busy = true; busy && !node->stopping;) {
        struct backlog backlog;
        /* A step logs what is worth it. */
        busy = own->admin->maintain(own, 0, MAINTAIN_STEP, &backlog) == OK && backlog.busy;
        if (!busy && storage_scrub_step(node->storage, &busy) != OK) {
            env_log(node->env, LOG_DEBUG, "the scrub must wait: %s", error_message());
            busy = false;
        }
    }
}

static void control_map(void *context)
{
    struct storage_node *node = context;
    struct coordinator *coordinator = members_coordinator(node->members);
    bool changed;
    storage_mind_ballast(node->storage);
    if (!storage_is_map_controller(node->storage))
        return;
    if (map_control_step(node->env, coordinator, remote_transport(node->remote),
                         (struct map_control){.may_split = true}, &changed) != OK)
        env_log(node->env, LOG_DEBUG, "cannot tend the map: %s", error_message());
    storage_collect(node->storage);
}

static status start(struct storage_node *node, const struct fabric *fabric,
                    struct consensus *consensus, const struct storage_settings *settings)
{
    const struct env *env = node->env;
    TRY(disk_list_begin(&node->disks));
    TRY(join(node, consensus, settings));
    TRY(fabric->join(fabric, env, &node->identity, &node->network));
    TRY(remote_new(env, node->network, node->members, &node->remote));
    TRY(storage_open(env, members_coordinator(node->members), remote_transport(node->remote),
                     &node->disks, settings->state, &node->storage));
    storage_upkeep(node->storage)->foreign_disks = node->foreign_disks;
    struct disk_sources sources = {node->number, storage_transport(node->storage),
                                   foreign_disks_transport(node->foreign_disks),
                                   foreign_disks_numbers(node->foreign_disks)};
    TRY(chain_search_new(env, node->network, members_coordinator(node->members), sources,
                         &node->chain_search));
    TRY(remote_start(node->remote, &(struct own_server){node->number, sources.own, own_disk_state,
                                                        node, node->chain_search}));
    node->dispatch = (struct storage_service){.members = node->members,
                                              .remote = node->remote,
                                              .chain_search = node->chain_search,
                                              .server = node->number,
                                              .transport = sources.own,
                                              .foreign_disks = sources.foreign_disks,
                                              .drivers = settings->drivers};
    storage_service_init(&node->dispatch);
    TRY(node->network->ops->serve(node->network, settings->listen, &node->dispatch.service));
    TRY(members_follow(node->members, node->number));
    TRY(ticker_start(env, label_pause_ns, mind_disks, node, &node->labeller));
    TRY(ticker_start(env, maintenance_pause_ns, run_maintenance, node, &node->maintainer));
    TRY(ticker_start(env, map_control_pause_ns, control_map, node, &node->map_controller));
    return ticker_start(env, tend_pause_ns, tend, node, &node->tender);
}

status storage_node_start(const struct env *env, const struct fabric *fabric,
                          struct consensus *consensus, const struct storage_settings *settings,
                          struct storage_node **out)
{
    struct storage_node *node = calloc(1, sizeof *node);
    if (!node)
        return error_memory();
    node->env = env;
    struct error failure = {0};
    error_keep(&failure, start(node, fabric, consensus, settings));
    if (failure.code == OK)
        *out = node;
    else
        storage_node_stop(node);
    return error_raise(&failure);
}

void storage_node_stop(struct storage_node *node)
{
    if (!node)
        return;
    node->stopping = true;
    storage_stop_collecting(node->storage);
    ticker_stop(node->map_controller);
    ticker_stop(node->maintainer);
    ticker_stop(node->tender);
    ticker_stop(node->labeller);
    if (node->labeller)
        keep_labels(node);
    if (node->network)
        node->network->ops->stop(node->network);
    chain_search_stop(node->chain_search);
    storage_close(node->storage);
    remote_free(node->remote);
    chain_search_free(node->chain_search);
    network_close(node->network);
    map_release(node->disks_map);
    members_free(node->members);
    foreign_disks_free(node->foreign_disks);
    disk_list_end(&node->disks);
    file_close(node->lock);
    identity_wipe(&node->identity);
    free(node);
}
