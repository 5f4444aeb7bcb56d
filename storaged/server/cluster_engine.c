#include "storaged/server/cluster_engine.h"

#include "cluster/storage_rpc/storage_client.h"
#include "cluster/storage_rpc/storage_service.h"
#include "storaged/disk/foreign_disks.h"
#include "storaged/disk/label.h"
#include "storaged/maintenance/maintenance.h"
#include "storaged/server/hung_disks.h"
#include "storaged/server/server.h"

#include <stdlib.h>
#include <string.h>

struct cluster_engine {
    struct engine_host host;
    uint32_t number;
    struct network *network;
    struct storage_client *remote;
    struct disk_list disks;
    struct foreign_disks *foreign_disks;
    struct hung_disks *hung_disks;
    struct storage *storage;
    struct chain_search *chain_search;
    struct storage_service dispatch;
    struct map *disks_map; /* by which its disks were opened */
    atomic_bool is_withdrawn;
};

static status take_foreign_disk(struct cluster_engine *engine, const struct map *map,
                                const char *path, uint32_t number)
{
    const Pb__Disk *named = map_disk(map, number);
    if (named->duty == PB__DISK_DUTY__DUTY_REMOVED)
        return error_new(ERR_INVALID, "it was removed from the store");
    TRY(foreign_disks_admit(engine->foreign_disks, path, map, number));
    env_log(engine->host.env, LOG_WARNING,
            "disk %s is only read, since the map has it at %s; 'sherd disk add' moves it here",
            path, named->node);
    return OK;
}

static status open_disk(struct cluster_engine *engine, const struct map *map, const char *path)
{
    struct label label;
    uint32_t number;
    status code = disk_read_label(engine->host.env, path, &label);
    if (code == ERR_MISSING)
        return error_new(ERR_MISSING, "it has no label: it is not mounted, or not enrolled");
    TRY(code);
    bool is_ours = label.has_disk_id && map_same_store(label.map, map);
    map_release(label.map);
    if (!is_ours)
        return error_new(ERR_INVALID, "it belongs to another store");
    if (!map_find_disk(map, (struct slice){label.disk_id, ID_BYTES}, &number) ||
        disk_list_find(&engine->disks, number))
        return error_new(ERR_INVALID, "it is not enrolled, or is named twice");
    if (map_disk(map, number)->server != engine->number)
        return take_foreign_disk(engine, map, path, number);
    struct disk *disk;
    TRY(disk_open(engine->host.env, path, map, number, &disk));
    disk_list_add(&engine->disks, disk);
    return OK;
}

/* A disk that is locked may be so by an earlier engine of ours, one of whose calls still hangs. */
static status open_or_await_disk(struct cluster_engine *engine, const struct map *map,
                                 const char *path)
{
    if (hung_disks_have(engine->hung_disks, path))
        return OK;
    status code = open_disk(engine, map, path);
    return code == ERR_UNAVAILABLE || code == ERR_RETRY ? hung_disks_add(engine->hung_disks, path)
                                                        : code;
}

/* Those that `sherd disk add` has given this server are not in its settings. */
static status open_added_disks(struct cluster_engine *engine, const struct map *map)
{
    for (uint32_t number = 0; number < map_disk_count(map); number++) {
        char path[PATH_MAX];
        if (disk_belongs_to(map, engine->number, number) &&
            !disk_list_find(&engine->disks, number) && map_disk_path(map, number, "", path) == OK &&
            open_or_await_disk(engine, map, path) == ERR_MEMORY)
            return ERR_MEMORY;
    }
    return OK;
}

static status find_self(struct cluster_engine *engine, const struct map *map,
                        const struct storage_settings *settings)
{
    if (!map_find_server(map, public_key_slice(&engine->host.identity->key), &engine->number))
        return error_new(ERR_REFUSED, "this server is not enrolled; run 'sherd cluster enrol'");
    const char *enrolled = map_server(map, engine->number)->address;
    if (strcmp(enrolled, settings->address) != 0)
        return error_new(ERR_REFUSED,
                         "this server is enrolled as %s; run 'sherd cluster enrol' to make it %s",
                         enrolled, settings->address);
    for (size_t i = 0; i < settings->disk_count; i++) {
        status code = open_or_await_disk(engine, map, settings->disks[i].path);
        if (code == ERR_MEMORY)
            return code;
        if (code != OK)
            env_log(engine->host.env, LOG_WARNING, "leaving out disk %s: %s",
                    settings->disks[i].path, error_message());
    }
    return open_added_disks(engine, map);
}

/* Not all of such a disk was read, so it has to be opened anew. */
static status set_hung_disks_aside(struct cluster_engine *engine)
{
    for (size_t i = engine->disks.count; i--;) {
        struct disk *disk = engine->disks.items[i];
        if (disk_has_ever_hung(disk)) {
            TRY(hung_disks_add(engine->hung_disks, disk->path));
            disk_list_remove(&engine->disks, disk);
        }
    }
    return OK;
}

static status check_engine(void *context)
{
    struct cluster_engine *engine = context;
    if (engine->is_withdrawn || index_state(engine_index(engine), NULL) >= KV_UNWRITABLE)
        return error_new(ERR_UNAVAILABLE, "the storage server of %s is stepping down",
                         engine->host.settings->node);
    return OK;
}

static enum disk_state own_disk_state(void *context, uint32_t number)
{
    struct cluster_engine *engine = context;
    if (engine->is_withdrawn)
        return DISK_ABSENT;
    struct disk *disk = disk_list_find(&engine->disks, number);
    if (disk)
        return disk_state(disk);
    char path[PATH_MAX];
    SCOPED_MAP *map = coordinator_map(members_coordinator(engine->host.members));
    return map_disk_path(map, number, "", path) == OK && hung_disks_have(engine->hung_disks, path)
               ? DISK_HUNG
               : DISK_ABSENT;
}

static status open_parts(struct cluster_engine *engine, struct index_policy policy)
{
    const struct engine_host *host = &engine->host;
    const struct env *env = host->env;
    struct coordinator *coordinator = members_coordinator(host->members);
    TRY(disk_list_begin(&engine->disks));
    TRY(foreign_disks_new(env, host->settings->state, &engine->foreign_disks));
    TRY(hung_disks_new(env, &engine->hung_disks));
    engine->disks_map = coordinator_map(coordinator);
    TRY(find_self(engine, engine->disks_map, host->settings));
    TRY(host->fabric->join(host->fabric, env, host->identity, &engine->network));
    TRY(storage_client_new(env, engine->network, host->members, &engine->remote));
    TRY(storage_open(env, coordinator, storage_client_transport(engine->remote), &engine->disks,
                     host->settings->state, policy, &engine->storage));
    TRY(set_hung_disks_aside(engine));
    storage_join_cluster(engine->storage, engine->number, engine->disks_map, engine->foreign_disks);
    struct disk_sources sources = {engine->number, storage_transport(engine->storage),
                                   foreign_disks_transport(engine->foreign_disks),
                                   foreign_disks_numbers(engine->foreign_disks)};
    TRY(chain_search_new(env, engine->network, coordinator, sources, &engine->chain_search));
    TRY(storage_client_start(engine->remote,
                             &(struct own_server){engine->number, sources.own, own_disk_state,
                                                  engine, engine->chain_search}));
    engine->dispatch = (struct storage_service){.members = host->members,
                                                .remote = engine->remote,
                                                .chain_search = engine->chain_search,
                                                .server = engine->number,
                                                .transport = sources.own,
                                                .foreign_disks = sources.foreign_disks,
                                                .drivers = host->settings->drivers,
                                                .check = check_engine,
                                                .context = engine};
    storage_service_init(&engine->dispatch);
    engine->dispatch.service.data_port = host->settings->data_port;
    return engine->network->ops->serve(engine->network, host->settings->listen,
                                       &engine->dispatch.service);
}

status engine_open(const struct engine_host *host, struct index_policy policy,
                   struct cluster_engine **out)
{
    struct cluster_engine *engine = calloc(1, sizeof *engine);
    if (!engine)
        return error_memory();
    engine->host = *host;
    struct error failure = {0};
    error_keep(&failure, open_parts(engine, policy));
    if (failure.code == OK)
        *out = engine;
    else
        engine_close(engine);
    return error_raise(&failure);
}

status engine_start_timers(struct cluster_engine *engine)
{
    TRY(maintenance_start_timers(storage_maintenance(engine->storage)));
    return hung_disks_start(engine->hung_disks, storage_upkeep(engine->storage));
}

void engine_withdraw(struct cluster_engine *engine)
{
    engine->is_withdrawn = true;
    engine->network->ops->stop(engine->network);
}

void engine_close(struct cluster_engine *engine)
{
    if (!engine)
        return;
    hung_disks_stop(engine->hung_disks);
    if (engine->storage)
        maintenance_stop_timers(storage_maintenance(engine->storage));
    if (engine->network)
        engine->network->ops->stop(engine->network);
    chain_search_stop(engine->chain_search);
    storage_close(engine->storage);
    storage_client_free(engine->remote);
    chain_search_free(engine->chain_search);
    network_close(engine->network);
    map_release(engine->disks_map);
    hung_disks_free(engine->hung_disks);
    foreign_disks_free(engine->foreign_disks);
    disk_list_end(&engine->disks);
    free(engine);
}

uint32_t engine_number(const struct cluster_engine *engine)
{
    return engine->number;
}

struct index *engine_index(struct cluster_engine *engine)
{
    return storage_index(engine->storage);
}

unsigned engine_check_stall(struct cluster_engine *engine)
{
    return storage_check_stall(engine->storage);
}

bool engine_take_shortage(struct cluster_engine *engine)
{
    return atomic_exchange(&engine->dispatch.shortages, 0) > 0;
}
