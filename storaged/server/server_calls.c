/* Serves the calls of cluster/calls/ with the parts of one storage server. */
#include "storaged/server/server_private.h"

#include "storaged/chain/full_disks.h"
#include "storaged/chain/lookup_roots.h"
#include "storaged/chain/synchrun_writer.h"
#include "storaged/disk/ballast.h"
#include "storaged/disk/disk_space.h"
#include "storaged/disk/staged_container.h"
#include "storaged/gc/gc_calls.h"
#include "storaged/gc/replace_copies.h"
#include "storaged/overflow/overflow_container.h"
#include "storaged/repair/health.h"

static struct storage *storage_of(struct transport *transport)
{
    return CONTAINER_OF(transport, struct storage, chains.transport);
}

static status find_disk(struct transport *transport, uint32_t number, struct disk **out)
{
    *out = disk_list_find(storage_of(transport)->server.disks, number);
    return *out ? OK : error_new(ERR_IO, "disk %u is absent", number);
}

/* For a call that a backup or a restore waits for. */
static struct storage *storage_for_client(struct transport *transport)
{
    maintenance_note_client(storage_of(transport)->maintenance);
    return storage_of(transport);
}

static unsigned begin_watched(struct transport *transport)
{
    return stall_enter(&storage_of(transport)->disk_calls);
}

static status end_watched(struct transport *transport, unsigned slot, status code)
{
    stall_leave(&storage_of(transport)->disk_calls, slot);
    return code;
}

static status serve_survey(struct transport *transport, uint32_t number, struct prefix prefix,
                           uint32_t fence, struct holdings *out)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    SCOPED_MAP *map = coordinator_map(storage_of(transport)->server.coordinator);
    const Pb__Supernode *supernode = map_find(map, prefix);
    bool fenced = supernode && supernode->term >= fence;
    if (!fenced)
        return error_new(ERR_RETRY, "this server has not heard of term %u", fence);
    unsigned slot = begin_watched(transport);
    return end_watched(transport, slot, disk_survey(disk, prefix, out));
}

static status serve_append(struct transport *transport, uint32_t number,
                           const struct append *append)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    struct storage *storage = (append->use_reserve ? storage_of : storage_for_client)(transport);
    disk_discard_leftovers(disk);
    if (!append->use_reserve)
        disk_adjust_ballast(disk, storage->server.disks);
    unsigned slot = begin_watched(transport);
    return end_watched(transport, slot, disk_append(disk, storage->server.coordinator, append));
}

static status serve_read_record(struct transport *transport, uint32_t number,
                                struct record_id record, enum read_depth depth, struct buffer *out)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    unsigned slot = begin_watched(transport);
    return end_watched(transport, slot, disk_read_record(disk, record, depth, out));
}

static status serve_fetch(struct transport *transport, uint32_t number, struct extent *extents,
                          size_t count, uint8_t *out)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    maintenance_note_client(storage_of(transport)->maintenance);
    unsigned slot = begin_watched(transport);
    return end_watched(transport, slot, disk_fetch(disk, extents, count, out));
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
    SCOPED_MAP *map = coordinator_map(storage_of(transport)->server.coordinator);
    return disk_install(disk, map, container, size);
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
                            uint32_t term, const Pb__ListedContainer *container)
{
    struct disk *disk;
    TRY(find_disk(transport, number, &disk));
    return container_release(&storage_of(transport)->server, disk, prefix, term, container);
}

static status serve_maintain(struct transport *transport, uint32_t number,
                             enum maintenance_order order, Pb__MaintainReply *out)
{
    (void)number;
    return maintenance_step(storage_of(transport)->maintenance, order, out);
}

static status serve_add_disk(struct transport *transport, uint32_t number, const char *path,
                             uint64_t capacity_bytes)
{
    return upkeep_add_disk(&storage_of(transport)->upkeep, number, path, capacity_bytes);
}

static bool has_passed_over_full(const struct server_context *server,
                                 const struct sealed_block *blocks, size_t count,
                                 uint64_t intake_version)
{
    unsigned weakest = MAX_WIDTH;
    for (size_t i = 0; i < count; i++)
        weakest = MIN(weakest, blocks[i].redundancy);
    (void)storage_review_intake(server, weakest);
    return storage_intake_version(server) != intake_version;
}

static status serve_write(struct transport *transport, struct prefix prefix, uint64_t generation,
                          const struct sealed_block *blocks, size_t count, uint64_t *stored_bytes)
{
    struct chain *chain;
    int64_t since_ns = 0;
    TRY(chain_set_find(&storage_for_client(transport)->chains, prefix, &chain));
    for (unsigned reviews = 0;;) {
        uint64_t intake_version = storage_intake_version(chain->server);
        status code = chain_write(chain, generation, blocks, count, stored_bytes);
        if (code != ERR_FULL)
            return code;
        struct error full = {0};
        error_keep(&full, code);
        if (maintenance_make_room(storage_of(transport)->maintenance, &since_ns) ||
            (reviews++ < MAX_WIDTH &&
             has_passed_over_full(chain->server, blocks, count, intake_version)))
            continue;
        /* The refused write may have reached the other disks, so a new term recovers the tail at
         * once. */
        (void)chain_run_exclusive(chain, NULL, NULL);
        return error_new(ERR_FULL,
                         "%s; make room with 'sherd forget' and 'sherd gc --abandon', or add a "
                         "disk with 'sherd disk add'",
                         full.message);
    }
}

static status serve_probe(struct transport *transport, struct prefix prefix, Pb__ChainQuery query,
                          const struct address *addresses, size_t count, struct presence *out)
{
    struct chain *chain;
    TRY(chain_set_find(&(query.for_write ? storage_for_client : storage_of)(transport)->chains,
                       prefix, &chain));
    return chain_probe(chain, query, addresses, count, out);
}

static status serve_locate(struct transport *transport, struct prefix prefix,
                           const struct address *addresses, size_t count, struct locations *out)
{
    struct chain *chain;
    TRY(chain_set_find(&storage_for_client(transport)->chains, prefix, &chain));
    return chain_locate(chain, addresses, count, out);
}

static status serve_note_damage(struct transport *transport, struct prefix prefix, uint64_t checked,
                                const struct damage *damages, size_t count)
{
    struct chain *chain;
    TRY(chain_of_call(transport, prefix, &chain));
    return index_note_damage(storage_of(transport)->server.index, prefix, checked, damages, count);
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
    .replace = chain_replace,
    .probe = serve_probe,
    .locate = serve_locate,
    .find_roots = chain_find_roots,
    .note_damage = serve_note_damage,
    .assess = chain_assess,
    .list_synchruns = chain_list_synchruns,
};

static const struct admin_calls admin_calls = {
    .maintain = serve_maintain,
    .add_disk = serve_add_disk,
    .gc = chain_serve_gc,
};

const struct transport server_calls = {&disk_calls, &chain_calls, &admin_calls};
