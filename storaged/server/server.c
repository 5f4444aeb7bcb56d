#include "gc/run/collector.h"
#include "storaged/gc/deletion.h"
#include "storaged/overflow/overflow_container.h"

#include <stdlib.h>
#include <string.h>

/* These threads mostly wait for disks. */
enum {
    STORAGE_THREADS = 64
};

static struct storage *storage_of(struct transport *transport)
{
    return CONTAINER_OF(transport, struct storage, transport);
}

static status find_disk(struct transport *transport, uint32_t number, struct disk **out)
{
    *out = disk_list_find(storage_of(transport)->server.disks, number);
    return *out ? OK : error_new(ERR_IO, "disk %u is absent", number);
}

status chain_is_gone(const struct storage *storage)
{
    return error_new(storage->server.has_peers ? ERR_UNAVAILABLE : ERR_RETRY,
                     "the supernode has split");
}

static status add_chain(struct storage *storage, struct prefix prefix, struct chain **out)
{
    struct chain *chain = calloc(1, sizeof *chain);
    if (!chain || !(chain->monitor = monitor_new(storage->server.env))) {
        free(chain);
        return error_memory();
    }
    chain->storage = storage;
    chain->prefix = prefix;
    chain->next = storage->chains;
    storage->chains = *out = chain;
    return OK;
}

status storage_chain(struct storage *storage, struct prefix prefix, struct chain **out)
{
    struct map *map = coordinator_map(storage->server.coordinator);
    bool known = map_find(map, prefix) != NULL;
    map_release(map);
    if (!known)
        return error_not_ok(chain_is_gone(storage));
    monitor_lock(storage->monitor);
    *out = storage->chains;
    while (*out && !prefix_equal((*out)->prefix, prefix))
        *out = (*out)->next;
    status code = *out ? OK : add_chain(storage, prefix, out);
    monitor_unlock(storage->monitor);
    return code;
}

void storage_forget_views(struct storage *storage)
{
    monitor_lock(storage->monitor);
    struct chain *first = storage->chains;
    monitor_unlock(storage->monitor);
    for (struct chain *chain = first; chain; chain = chain->next) {
        chain_set_busy(chain);
        chain_end_term(chain);
        chain_set_idle(chain);
    }
}

/* For a call that a backup or a restore waits for. */
static struct storage *storage_for_client(struct transport *transport)
{
    maintenance_note_client(storage_of(transport)->maintenance);
    return storage_of(transport);
}

static status serve_survey(struct transport *transport, uint32_t number, struct prefix prefix,
                           uint32_t fence, struct holdings *out)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    struct map *map = coordinator_map(storage_of(transport)->server.coordinator);
    const Pb__Supernode *supernode = map_find(map, prefix);
    bool fenced = supernode && supernode->term >= fence;
    map_release(map);
    if (!fenced)
        return error_new(ERR_RETRY, "this server has not heard of term %u", fence);
    return disk_survey(disk, prefix, out);
}

static status serve_append(struct transport *transport, uint32_t number,
                           const struct append *append)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    struct storage *storage = (append->use_reserve ? storage_of : storage_for_client)(transport);
    disk_discard_leftovers(disk);
    if (!append->use_reserve)
        disk_mind_ballast(disk, storage->disks);
    return disk_append(disk, storage->server.coordinator, append);
}

static status serve_read_record(struct transport *transport, uint32_t number,
                                struct record_id record, enum read_depth depth, struct buffer *out)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    return disk_read_record(disk, record, depth, out);
}

static status serve_fetch(struct transport *transport, uint32_t number, struct extent *extents,
                          size_t count, uint8_t *out)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    maintenance_note_client(storage_of(transport)->maintenance);
    return disk_fetch(disk, extents, count, out);
}

static status serve_describe(struct transport *transport, uint32_t number, struct disk_status *out)
{
    struct disk *disk = disk_list_find(storage_of(transport)->server.disks, number);
    if (disk)
        return disk_describe(disk, out);
    struct coordinator *coordinator = storage_of(transport)->server.coordinator;
    return coordinator->ops->describe_absent(coordinator, number, out);
}

static status serve_stage(struct transport *transport, uint32_t number, uint64_t container,
                          uint64_t offset, struct slice records)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    return disk_stage(disk, container, offset, records, false);
}

static status serve_install(struct transport *transport, uint32_t number, uint64_t container,
                            uint64_t size)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    struct map *map = coordinator_map(storage_of(transport)->server.coordinator);
    status code = disk_install(disk, map, container, size);
    map_release(map);
    return code;
}

static status serve_announce(struct transport *transport, uint32_t number, uint64_t *version,
                             struct buffer *out)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    return disk_announce(disk, storage_of(transport)->server.coordinator, version, out);
}

static status serve_list_containers(struct transport *transport, uint32_t number,
                                    struct prefix prefix, struct listed_containers *out)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    return disk_list_containers(disk, prefix, out);
}

static status serve_release(struct transport *transport, uint32_t number, struct prefix prefix,
                            uint32_t term, const struct listed_container *container)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    return piece_release(&storage_of(transport)->server, disk, prefix, term, container);
}

static status serve_maintain(struct transport *transport, uint32_t number,
                             enum maintenance_order order, struct backlog *out)
{
    (void)number;
    *out = (struct backlog){0};
    if (order == MAINTAIN_LABELS)
        return storage_repair_labels(storage_of(transport), &out->repaired_labels);
    return maintenance_step(storage_of(transport)->maintenance, order, out);
}

static status serve_add_disk(struct transport *transport, uint32_t number, const char *path,
                             uint64_t capacity_bytes)
{
    return storage_add_disk(storage_of(transport), number, path, capacity_bytes);
}

static bool has_passed_over_full(struct storage *storage, const struct sealed_block *blocks,
                                 size_t count, uint64_t intake_version)
{
    unsigned weakest = MAX_WIDTH;
    for (size_t i = 0; i < count; i++)
        weakest = MIN(weakest, blocks[i].redundancy);
    (void)storage_review_intake(storage, weakest);
    return storage_intake_version(storage) != intake_version;
}

static status serve_write(struct transport *transport, struct prefix prefix, uint64_t generation,
                          const struct sealed_block *blocks, size_t count, uint64_t *stored_bytes)
{
    struct chain *chain;
    int64_t since_ns = 0;
    TRY(storage_chain(storage_for_client(transport), prefix, &chain));
    for (unsigned reviews = 0;;) {
        uint64_t intake_version = storage_intake_version(chain->storage);
        status code = chain_write(chain, generation, blocks, count, stored_bytes);
        if (code != ERR_FULL)
            return code;
        struct error full = {0};
        error_keep(&full, code);
        if (maintenance_make_room(chain->storage->maintenance, &since_ns) ||
            (reviews++ < MAX_WIDTH &&
             has_passed_over_full(chain->storage, blocks, count, intake_version)))
            continue;
        /* A new term rules on what the refused write has left on the other disks. */
        (void)chain_act(chain, NULL, NULL);
        return error_new(ERR_FULL,
                         "%s; make room with `sherd forget` and `sherd gc --abandon`, or add a "
                         "disk with `sherd disk add`",
                         full.message);
    }
}

static status serve_replace(struct transport *transport, struct prefix prefix, uint64_t generation,
                            const struct sealed_block *blocks, size_t count)
{
    struct chain *chain;
    TRY(storage_chain(storage_of(transport), prefix, &chain));
    return chain_replace(chain, generation, blocks, count);
}

static status serve_probe(struct transport *transport, struct prefix prefix,
                          struct chain_query query, const struct address *addresses, size_t count,
                          struct presence *out)
{
    struct chain *chain;
    TRY(storage_chain((query.for_write ? storage_for_client : storage_of)(transport), prefix,
                      &chain));
    return chain_probe(chain, query, addresses, count, out);
}

static status serve_locate(struct transport *transport, struct prefix prefix,
                           const struct address *addresses, size_t count, struct locations *out)
{
    struct chain *chain;
    TRY(storage_chain(storage_for_client(transport), prefix, &chain));
    return chain_locate(chain, addresses, count, out);
}

static status serve_find_roots(struct transport *transport, struct prefix prefix,
                               const struct root_query *query, struct root_list *out)
{
    struct chain *chain;
    TRY(storage_chain(storage_of(transport), prefix, &chain));
    return chain_find_roots(chain, query, out);
}

static status serve_note_damage(struct transport *transport, struct prefix prefix, uint64_t checked,
                                const struct damage *damages, size_t count)
{
    struct chain *chain;
    TRY(storage_chain(storage_of(transport), prefix, &chain));
    return index_note_damage(storage_of(transport)->server.index, prefix, checked, damages, count);
}

static status serve_assess(struct transport *transport, struct prefix prefix,
                           struct chain_query query, struct chain_health *out)
{
    struct chain *chain;
    TRY(storage_chain(storage_of(transport), prefix, &chain));
    return chain_assess(chain, query, out);
}

static status serve_list_synchruns(struct transport *transport, struct prefix prefix,
                                   uint64_t after, uint32_t limit, struct positions *out)
{
    struct chain *chain;
    TRY(storage_chain(storage_of(transport), prefix, &chain));
    return chain_list_synchruns(chain, after, limit, out);
}

static status serve_gc_request(struct transport *transport, struct prefix prefix, struct rpc *call)
{
    struct chain *chain;
    TRY(storage_chain(storage_of(transport), prefix, &chain));
    return chain_gc_request(chain, call);
}

static const struct disk_calls disk_calls = {
    .survey = serve_survey,
    .append = serve_append,
    .read_record = serve_read_record,
    .fetch = serve_fetch,
    .describe = serve_describe,
    .stage = serve_stage,
    .install = serve_install,
    .announce = serve_announce,
    .list_containers = serve_list_containers,
    .release = serve_release,
};

static const struct chain_calls chain_calls = {
    .write = serve_write,
    .replace = serve_replace,
    .probe = serve_probe,
    .locate = serve_locate,
    .find_roots = serve_find_roots,
    .note_damage = serve_note_damage,
    .assess = serve_assess,
    .list_synchruns = serve_list_synchruns,
};

static const struct admin_calls admin_calls = {
    .maintain = serve_maintain,
    .add_disk = serve_add_disk,
    .gc = serve_gc_request,
};

struct transport *storage_transport(struct storage *storage)
{
    return &storage->transport;
}

struct opening {
    struct storage *storage;
    const struct map *map;
};

static status replay_disk(void *context, size_t index)
{
    const struct opening *opening = context;
    return disk_replay(opening->storage->server.disks->items[index], opening->storage->server.index,
                       opening->map);
}

/* RocksDB would wait for ever on a frozen file system, and needs some room in order to open. */
static status open_index(struct storage *storage, const struct map *map)
{
    struct watchdog *watchdog;
    struct space space = {0};
    char path[PATH_MAX];
    TRY(path_join(path, storage->folder, INDEX_FOLDER));
    TRY(watchdog_new(storage->server.env, storage->folder, &watchdog));
    const struct vfs *vfs = watchdog_env(watchdog)->vfs;
    if (vfs->check_writes(vfs, storage->folder) == OK)
        (void)vfs->space(vfs, storage->folder, &space);
    storage->folder_hangs = watchdog_has_ever_hung(watchdog);
    watchdog_free(watchdog);
    for (size_t i = 0; space.total_bytes && space.free_bytes < MIB && i < storage->disks->count;
         i++)
        if (storage->disks->items[i]->file_system == space.id &&
            disk_drop_ballast(storage->disks->items[i], true))
            break;
    return index_open(storage->server.env, storage->folder_hangs ? NULL : path, map,
                      &storage->server.index);
}

static bool has_clients(void *maintenance)
{
    return maintenance_has_clients(maintenance);
}

static status start(struct storage *storage, const struct map *map, const char *folder)
{
    struct server_context *server = &storage->server;
    storage->monitor = monitor_new(server->env);
    storage->claiming = monitor_new(server->env);
    storage->adding_disk = monitor_new(server->env);
    storage->folder = strdup(folder);
    if (!storage->monitor || !storage->claiming || !storage->adding_disk || !storage->folder)
        return error_memory();
    TRY(maintenance_new(storage, &storage->maintenance));

    TRY(pool_new(server->env, STORAGE_THREADS, &server->pool));
    TRY(scratch_db_init(&storage->scratch, folder));
    TRY(collector_new(&(struct collector_host){server->env, server->coordinator, server->transport,
                                               server->pool, server->has_peers,
                                               &storage->scratch.scratch, has_clients,
                                               storage->maintenance},
                      &storage->collector));
    TRY(hints_new(server->env, &storage->hints));
    TRY(filters_new(server->env, server->coordinator, server->transport, server->pool,
                    &server->filters));
    TRY(open_index(storage, map));
    return pool_for_each(server->pool, storage->server.disks->count, STORAGE_THREADS, replay_disk,
                         &(struct opening){storage, map});
}

status storage_open(const struct env *env, struct coordinator *coordinator, struct transport *peers,
                    struct disk_list *disks, const char *folder, struct storage **out)
{
    struct storage *storage = calloc(1, sizeof *storage);
    if (!storage)
        return error_memory();
    storage->transport = (struct transport){&disk_calls, &chain_calls, &admin_calls};
    storage->disks = disks;
    storage->server = (struct server_context){.env = env,
                                              .coordinator = coordinator,
                                              .transport = peers ? peers : &storage->transport,
                                              .disks = disks,
                                              .has_peers = peers != NULL};
    struct map *map = coordinator_map(coordinator);
    status code = start(storage, map, folder);
    map_release(map);
    if (code != OK) {
        storage_close(storage);
        return code;
    }
    *out = storage;
    return OK;
}

bool storage_folder_hangs(const struct storage *storage)
{
    return storage->folder_hangs;
}

static status settle_chain(struct storage *storage, struct prefix prefix)
{
    struct chain *chain;
    struct view *view;
    TRY(storage_chain(storage, prefix, &chain));
    TRY(chain_view(chain, false, &view));
    bool at_rest = view->at_rest;
    view_release(view);
    if (!at_rest) {
        TRY(chain_view(chain, true, &view));
        view_release(view);
    }
    return OK;
}

status storage_settle(struct storage *storage)
{
    struct map *map = coordinator_map(storage->server.coordinator);
    status code = OK;
    for (size_t i = 0; code == OK && i < map_supernode_count(map); i++)
        code = settle_chain(storage, supernode_prefix(map_supernode(map, i)));
    map_release(map);
    return code;
}

static status find_last_held(struct storage *storage, struct prefix prefix, uint64_t *last)
{
    struct holdings holdings = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < storage->disks->count; i++)
        code = disk_survey(storage->disks->items[i], prefix, &holdings);
    *last = 0;
    for (size_t i = 0; i < holdings.count; i++)
        *last = MAX(*last, spans_last(&holdings.items[i].spans));
    holdings_free(&holdings);
    return code;
}

status storage_is_ahead_of_disks(struct storage *storage, bool *is_ahead)
{
    struct map *map = coordinator_map(storage->server.coordinator);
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
    map_release(map);
    return code;
}

bool storage_is_map_controller(struct storage *storage)
{
    struct map *map = coordinator_map(storage->server.coordinator);
    struct chain *chain;
    bool is_map_controller =
        storage_chain(storage, supernode_prefix(map_supernode(map, 0)), &chain) == OK &&
        chain_is_in_step(chain);
    map_release(map);
    return is_map_controller;
}

void storage_collect(struct storage *storage)
{
    collector_tend(storage->collector);
}

void storage_stop_collecting(struct storage *storage)
{
    if (storage)
        collector_stop(storage->collector);
}

void storage_mind_ballast(struct storage *storage)
{
    for (size_t i = 0; i < storage->disks->count; i++)
        if (coordinator_disk_is_up(storage->server.coordinator, storage->disks->items[i]->number))
            disk_mind_ballast(storage->disks->items[i], storage->disks);
}

status storage_scrub_step(struct storage *storage, bool *busy)
{
    return maintenance_scrub(storage->maintenance, busy);
}

void storage_close(struct storage *storage)
{
    if (!storage)
        return;
    collector_free(storage->collector);
    for (struct chain *chain = storage->chains; chain; chain = chain->next)
        if (chain_rest(chain) != OK)
            env_log(storage->server.env, LOG_INFO, "left a chain unmarked: %s", error_message());
    pool_free(storage->server.pool);
    while (storage->chains) {
        struct chain *chain = storage->chains;
        storage->chains = chain->next;
        view_release(chain->view);
        map_release(chain->term_map);
        monitor_free(chain->monitor);
        free(chain);
    }
    for (struct synchrun *spare; (spare = object_cache_take(&storage->synchruns)); free(spare))
        synchrun_free(spare);
    index_close(storage->server.index);
    hints_free(storage->hints);
    filters_free(storage->server.filters);
    maintenance_free(storage->maintenance);
    monitor_free(storage->adding_disk);
    free(storage->folder);
    monitor_free(storage->claiming);
    monitor_free(storage->monitor);
    free(storage);
}
