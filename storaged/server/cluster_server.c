#include "storaged/server/cluster_server.h"

#include "cluster/storage_rpc/storage_client.h"
#include "cluster/storage_rpc/storage_service.h"
#include "storaged/disk/label.h"
#include "storaged/maintenance/maintenance.h"
#include "storaged/server/server.h"
#include "storaged/server/server_key.h"

#include <stdlib.h>
#include <string.h>

struct storage_node {
    const struct env *env;
    struct identity identity;
    uint32_t number;
    struct file *lock;
    struct members *members;
    struct network *network;
    struct storage_client *remote;
    struct disk_list disks;
    struct foreign_disks *foreign_disks;
    struct storage *storage;
    struct chain_search *chain_search;
    struct storage_service dispatch;
    struct map *disks_map; /* by which its disks were opened */
};

/* The newest map on the disks that names this server, or NULL. */
static status read_newest_map(const struct storage_node *node,
                              const struct storage_settings *settings, struct map **out)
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
            "disk %s is only read, since the map has it at %s; 'sherd disk add' moves it here",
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

/* Those that `sherd disk add` has given this server are not in its settings. */
static status open_added_disks(struct storage_node *node, const struct map *map)
{
    for (uint32_t number = 0; number < map_disk_count(map); number++) {
        char path[PATH_MAX];
        if (disk_belongs_to(map, node->number, number) && !disk_list_find(&node->disks, number) &&
            map_disk_path(map, number, "", path) == OK && open_disk(node, map, path) == ERR_MEMORY)
            return ERR_MEMORY;
    }
    return OK;
}

static status find_self(struct storage_node *node, const struct map *map,
                        const struct storage_settings *settings)
{
    if (!map_find_server(map, public_key_slice(&node->identity.key), &node->number))
        return error_new(ERR_REFUSED, "this server is not enrolled; run 'sherd cluster enrol'");
    const char *enrolled = map_server(map, node->number)->address;
    if (strcmp(enrolled, settings->address) != 0)
        return error_new(ERR_REFUSED,
                         "this server is enrolled as %s; run 'sherd cluster enrol' to make it %s",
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
        return error_new(ERR_REFUSED, "this server is not enrolled; run 'sherd cluster enrol'");
    TRY(code);
    code = env->vfs->lock(env->vfs, settings->state, true, &node->lock);
    TRY(code == ERR_RETRY ? error_new(ERR_EXISTS, "another server uses %s", settings->state)
                          : code);

    TRY(foreign_disks_new(env, settings->state, &node->foreign_disks));

    SCOPED_MAP *map = NULL;
    code = read_newest_map(node, settings, &map);
    if (code == OK)
        code = members_new(env, consensus, map, &node->members);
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

static status start(struct storage_node *node, const struct fabric *fabric,
                    struct consensus *consensus, const struct storage_settings *settings)
{
    const struct env *env = node->env;
    TRY(disk_list_begin(&node->disks));
    TRY(join(node, consensus, settings));
    TRY(fabric->join(fabric, env, &node->identity, &node->network));
    TRY(storage_client_new(env, node->network, node->members, &node->remote));
    TRY(storage_open(env, members_coordinator(node->members),
                     storage_client_transport(node->remote), &node->disks, settings->state,
                     &node->storage));
    storage_join_cluster(node->storage, node->number, node->disks_map, node->foreign_disks);
    struct disk_sources sources = {node->number, storage_transport(node->storage),
                                   foreign_disks_transport(node->foreign_disks),
                                   foreign_disks_numbers(node->foreign_disks)};
    TRY(chain_search_new(env, node->network, members_coordinator(node->members), sources,
                         &node->chain_search));
    TRY(storage_client_start(
        node->remote,
        &(struct own_server){node->number, sources.own, own_disk_state, node, node->chain_search}));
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
    return maintenance_start_timers(storage_maintenance(node->storage));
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
    if (node->storage)
        maintenance_stop_timers(storage_maintenance(node->storage));
    if (node->network)
        node->network->ops->stop(node->network);
    chain_search_stop(node->chain_search);
    storage_close(node->storage);
    storage_client_free(node->remote);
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
