#include "storaged/server/server_private.h"

#include "gc/run/collector.h"
#include "storaged/chain/synchrun_writer.h"
#include "storaged/chain/writer_term.h"
#include "storaged/disk/ballast.h"

#include <stdlib.h>
#include <string.h>

/* These threads mostly wait for disks. */
enum {
    STORAGE_THREADS = 64
};

struct transport *storage_transport(struct storage *storage)
{
    return &storage->chains.transport;
}

struct opening {
    const struct server_context *server;
    const struct map *map;
};

static status replay_disk(void *context, size_t index)
{
    const struct opening *opening = context;
    return disk_replay(opening->server->disks->items[index], opening->server->index, opening->map);
}

/* RocksDB would wait for ever on a frozen file system, and needs some room in order to open. */
static status open_index(struct storage *storage, const struct map *map, struct index_policy policy)
{
    struct server_context *server = &storage->server;
    struct watchdog *watchdog;
    struct space space = {0};
    char path[PATH_MAX];
    TRY(path_join(path, server->folder, INDEX_FOLDER));
    TRY(watchdog_new(server->env, server->folder, &watchdog));
    const struct vfs *vfs = watchdog_env(watchdog)->vfs;
    if (vfs->check_writes(vfs, server->folder) == OK)
        (void)vfs->space(vfs, server->folder, &space);
    storage->folder_hangs = watchdog_has_ever_hung(watchdog);
    watchdog_free(watchdog);
    for (size_t i = 0; space.total_bytes && space.free_bytes < MIB && i < server->disks->count; i++)
        if (server->disks->items[i]->file_system == space.id &&
            disk_drop_ballast(server->disks->items[i], true))
            break;
    return index_open(server->env, storage->folder_hangs ? NULL : path, map, policy,
                      &server->index);
}

static bool has_clients(void *maintenance)
{
    return maintenance_has_clients(maintenance);
}

static status start(struct storage *storage, const struct map *map, const char *folder,
                    struct index_policy policy)
{
    struct server_context *server = &storage->server;
    storage->upkeep =
        (struct disk_upkeep){server, &storage->chains, .adding_disk = monitor_new(server->env)};
    server->folder = strdup(folder);
    if (!storage->upkeep.adding_disk || !server->folder)
        return error_memory();
    TRY(chain_set_begin(&storage->chains, server));
    TRY(maintenance_new(&storage->upkeep, &storage->maintenance));

    TRY(pool_new(server->env, STORAGE_THREADS, &server->pool));
    TRY(scratch_db_init(&storage->scratch, server->env, folder));
    TRY(collector_new(&(struct collector_host){server->env, server->coordinator, server->transport,
                                               server->pool, server->has_peers,
                                               &storage->scratch.scratch, has_clients,
                                               storage->maintenance},
                      &server->collector));
    TRY(filters_new(server->env, server->coordinator, server->transport, server->pool,
                    &server->filters));
    TRY(open_index(storage, map, policy));
    return pool_for_each(server->pool, server->disks->count, STORAGE_THREADS, replay_disk,
                         &(struct opening){server, map});
}

status storage_open(const struct env *env, struct coordinator *coordinator, struct transport *peers,
                    struct disk_list *disks, const char *folder, struct index_policy policy,
                    struct storage **out)
{
    struct storage *storage = calloc(1, sizeof *storage);
    if (!storage)
        return error_memory();
    storage->chains.transport = server_calls;
    storage->server =
        (struct server_context){.env = env,
                                .coordinator = coordinator,
                                .transport = peers ? peers : &storage->chains.transport,
                                .own_transport = &storage->chains.transport,
                                .disks = disks,
                                .has_peers = peers != NULL};
    SCOPED_MAP *map = coordinator_map(coordinator);
    status code = start(storage, map, folder, policy);
    if (code == OK)
        *out = storage;
    else
        storage_close(storage);
    return code;
}

bool storage_folder_hangs(const struct storage *storage)
{
    return storage->folder_hangs;
}

static status settle_chain(struct storage *storage, struct prefix prefix)
{
    struct chain *chain;
    struct view *view;
    TRY(chain_set_find(&storage->chains, prefix, &chain));
    TRY(chain_view(chain, false, &view));
    bool at_rest = view->at_rest;
    view_release(view);
    return at_rest ? OK : chain_catch_up(chain, true, NULL);
}

status storage_settle(struct storage *storage)
{
    SCOPED_MAP *map = coordinator_map(storage->server.coordinator);
    for (size_t i = 0; i < map_supernode_count(map); i++)
        TRY(settle_chain(storage, supernode_prefix(map_supernode(map, i))));
    return OK;
}

static status find_last_held(struct storage *storage, struct prefix prefix, uint64_t *last)
{
    struct holdings holdings = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < storage->server.disks->count; i++)
        code = disk_survey(storage->server.disks->items[i], prefix, &holdings);
    *last = 0;
    for (size_t i = 0; i < holdings.count; i++)
        *last = MAX(*last, spans_last(&holdings.items[i].spans));
    holdings_free(&holdings);
    return code;
}

status storage_is_ahead_of_disks(struct storage *storage, bool *is_ahead)
{
    SCOPED_MAP *map = coordinator_map(storage->server.coordinator);
    status code = OK;
    *is_ahead = false;
    for (size_t i = 0; code == OK && i < map_supernode_count(map); i++) {
        struct prefix prefix = supernode_prefix(map_supernode(map, i));
        struct summary tail;
        uint64_t last;
        code = index_nearest(storage->server.index, prefix, UINT64_MAX, WALK_BACKWARDS, &tail);
        if (code == OK && (code = find_last_held(storage, prefix, &last)) == OK)
            *is_ahead |= tail.position > last;
    }
    return code;
}

void storage_join_cluster(struct storage *storage, uint32_t number, struct map *map,
                          struct foreign_disks *foreign_disks)
{
    storage->upkeep.server_number = number;
    storage->upkeep.disks_map = map_retain(map);
    storage->upkeep.foreign_disks = foreign_disks;
}

struct maintenance *storage_maintenance(struct storage *storage)
{
    return storage->maintenance;
}

struct disk_upkeep *storage_upkeep(struct storage *storage)
{
    return &storage->upkeep;
}

unsigned storage_check_stall(struct storage *storage)
{
    return stall_check(&storage->disk_calls);
}

struct index *storage_index(struct storage *storage)
{
    return storage->server.index;
}

void storage_close(struct storage *storage)
{
    if (!storage)
        return;
    collector_free(storage->server.collector);
    for (struct chain *chain = storage->chains.first; chain; chain = chain->next)
        if (chain_mark_at_rest(chain) != OK)
            env_log(storage->server.env, LOG_INFO, "left a chain unmarked: %s", error_message());
    pool_free(storage->server.pool);
    chain_set_end(&storage->chains);
    index_close(storage->server.index);
    filters_free(storage->server.filters);
    maintenance_free(storage->maintenance);
    map_release(storage->upkeep.disks_map);
    monitor_free(storage->upkeep.adding_disk);
    free(storage->server.folder);
    free(storage);
}
