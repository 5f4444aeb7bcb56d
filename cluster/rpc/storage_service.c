#include "cluster/rpc/storage_service.h"

#include "cluster/calls/lists.h"
#include "proto/storage.pb-c.h"

#include <stdlib.h>
#include <string.h>

enum {
    CALLS_PER_CONNECTION = 64,
    MAX_LISTED = 8192
};

struct storage_request {
    struct dispatch *dispatch;
    struct transport *to;
    const Pb__StorageRequest *request;
    struct prefix prefix;
    struct disk_numbers without;
    struct chain_query query;
    struct slice rows;
    struct payload_cursor payload;
    size_t payload_size;
    Pb__StorageReply reply;
    struct buffer list, *payload_out;
    struct disk_status disk;
};

static status serve_inventory(struct storage_request *visit)
{
    struct members *members = visit->dispatch->members;
    struct map *map = coordinator_map(members_coordinator(members));
    for (uint32_t disk = 0; disk < map->pb->n_disks; disk++) {
        if (map->pb->disks[disk]->server == visit->dispatch->server) {
            buffer_put_varint(&visit->list, disk);
            buffer_put_varint(&visit->list, members_disk_state(members, disk));
        }
    }
    map_release(map);
    return OK;
}

static status serve_survey(struct storage_request *visit)
{
    struct holdings holdings = {0};
    status code = visit->to->ops->survey(visit->to, visit->request->disk, visit->prefix,
                                         visit->request->term, &holdings);
    holdings_put(&visit->list, &holdings);
    holdings_free(&holdings);
    return code;
}

static status serve_append(struct storage_request *visit)
{
    if (!members_have_agreed(visit->dispatch->members))
        return error_new(ERR_RETRY, "a storage server has not reached etcd since it started");
    struct append append = {payload_take(&visit->payload, visit->payload_size),
                            visit->request->term, visit->request->use_reserve};
    return visit->to->ops->append(visit->to, visit->request->disk, &append);
}

static status serve_read_record(struct storage_request *visit)
{
    const Pb__StorageRequest *request = visit->request;
    struct record_id record = {visit->prefix, request->position, (uint8_t)request->component};
    return visit->to->ops->read_record(visit->to, request->disk, record,
                                       MIN(request->depth, READ_FROM_MEDIUM), visit->payload_out);
}

static status fetch_extents(struct storage_request *visit, struct extents *extents)
{
    TRY(extents_take(visit->rows, extents));
    uint64_t size = 0;
    for (size_t i = 0; i < extents->count; i++)
        size += extents->items[i].size;
    if (size > MESSAGE_MAX_BYTES)
        return error_new(ERR_INVALID, "the extents exceed %d bytes", MESSAGE_MAX_BYTES);
    uint8_t *out = buffer_extend(visit->payload_out, size);
    if (!out)
        return error_memory();
    TRY(visit->to->ops->fetch(visit->to, visit->request->disk, extents->items, extents->count,
                              out));
    for (size_t i = 0; i < extents->count; out += extents->items[i++].size) {
        buffer_put_u8(&visit->list, (uint8_t)extents->items[i].result);
        if (extents->items[i].result != OK)
            memset(out, 0, extents->items[i].size);
    }
    return OK;
}

static status serve_fetch(struct storage_request *visit)
{
    struct extents extents = {0};
    status code = fetch_extents(visit, &extents);
    free(extents.items);
    return code;
}

static status serve_describe(struct storage_request *visit)
{
    TRY(visit->to->ops->describe(visit->to, visit->request->disk, &visit->disk));
    visit->reply.state = visit->disk.state;
    visit->reply.intake = visit->disk.intake;
    visit->reply.device = visit->disk.device;
    visit->reply.room_bytes = visit->disk.room_bytes;
    visit->reply.used_bytes = visit->disk.used_bytes;
    visit->reply.capacity_bytes = visit->disk.capacity_bytes;
    visit->reply.written_bytes = visit->disk.written_bytes;
    visit->reply.read_bytes = visit->disk.read_bytes;
    visit->reply.path = field_borrow_text(visit->disk.path);
    return OK;
}

static status serve_stage(struct storage_request *visit)
{
    const Pb__StorageRequest *request = visit->request;
    return visit->to->ops->stage(visit->to, request->disk, request->container, request->offset,
                                 payload_take(&visit->payload, visit->payload_size));
}

static status serve_install(struct storage_request *visit)
{
    const Pb__StorageRequest *request = visit->request;
    return visit->to->ops->install(visit->to, request->disk, request->container, request->size);
}

static status serve_announce(struct storage_request *visit)
{
    visit->reply.stamp = visit->request->stamp;
    return visit->to->ops->announce(visit->to, visit->request->disk, &visit->reply.stamp,
                                    visit->payload_out);
}

static status serve_list_containers(struct storage_request *visit)
{
    struct listed_containers containers = {0};
    status code = visit->to->ops->list_containers(visit->to, visit->request->disk, visit->prefix,
                                                  &containers);
    containers_put(&visit->list, containers.items, containers.count);
    free(containers.items);
    return code;
}

static status serve_release(struct storage_request *visit)
{
    struct listed_containers containers = {0};
    status code = containers_take(visit->rows, &containers);
    for (size_t i = 0; code == OK && i < containers.count; i++)
        code = visit->to->ops->release(visit->to, visit->request->disk, visit->prefix,
                                       visit->request->term, &containers.items[i]);
    free(containers.items);
    return code;
}

static status serve_map(struct storage_request *visit)
{
    struct map *map = coordinator_map(members_coordinator(visit->dispatch->members));
    status code = message_pack(&map->pb->base, visit->payload_out);
    map_release(map);
    return code;
}

static status serve_maintain(struct storage_request *visit)
{
    struct backlog backlog;
    TRY(visit->to->ops->maintain(visit->to, visit->request->disk,
                                 MIN(visit->request->order, MAINTAIN_LABELS), &backlog));
    visit->reply.busy = backlog.busy;
    visit->reply.freed_bytes = backlog.freed_bytes;
    visit->reply.repaired_labels = backlog.repaired_labels;
    visit->reply.chains = backlog.chains;
    visit->reply.pending_bytes = backlog.pending_bytes;
    visit->reply.rate_bytes = backlog.rate_bytes;
    visit->reply.repaired_fragments = backlog.repaired_fragments;
    return OK;
}

static status serve_add_disk(struct storage_request *visit)
{
    char path[PATH_MAX];
    if (!field_copy_text(path, sizeof path, visit->request->path) || path[0] != '/')
        return error_new(ERR_INVALID, "name a server's disk by its absolute path");
    return visit->to->ops->add_disk(visit->to, visit->request->disk, path, visit->request->size);
}

/* A proxy may have sealed them just before it heard of a change of the passphrase. One that is
 * ahead of us has a key that we do not know. */
static status check_sealing_key(const struct storage_request *visit,
                                const struct sealed_blocks *blocks)
{
    struct map *map = coordinator_map(members_coordinator(visit->dispatch->members));
    uint32_t newest = keyring_newest_in(slice_of_field(map->pb->keyring));
    bool is_ahead = visit->request->map_version > map->pb->version;
    map_release(map);
    return is_ahead || blocks_have_key(blocks->items, blocks->count, newest)
               ? OK
               : error_new(ERR_RETRY, "the passphrase has changed since these blocks were sealed");
}

static status serve_write(struct storage_request *visit)
{
    struct sealed_blocks blocks = {0};
    status code = sealed_blocks_take(visit->rows, visit->payload, &blocks);
    if (code == OK)
        code = check_sealing_key(visit, &blocks);
    if (code == OK)
        code = visit->to->ops->write(visit->to, visit->prefix, visit->request->generation,
                                     blocks.items, blocks.count, &visit->reply.stored_bytes);
    free(blocks.items);
    return code;
}

static status serve_replace(struct storage_request *visit)
{
    struct sealed_blocks blocks = {0};
    status code = sealed_blocks_take(visit->rows, visit->payload, &blocks);
    if (code == OK)
        code = visit->to->ops->replace(visit->to, visit->prefix, visit->request->generation,
                                       blocks.items, blocks.count);
    free(blocks.items);
    return code;
}

static status serve_probe(struct storage_request *visit)
{
    struct addresses addresses = {0};
    struct presence *answers = NULL;
    status code = addresses_take(visit->rows, &addresses);
    if (code == OK && !(answers = calloc(addresses.count + 1, sizeof *answers)))
        code = error_memory();
    if (code == OK)
        code = visit->to->ops->probe(visit->to, visit->prefix, visit->query, addresses.items,
                                     addresses.count, answers);
    if (code == OK)
        presences_put(&visit->list, answers, addresses.count);
    free(answers);
    free(addresses.items);
    return code;
}

static status serve_locate(struct storage_request *visit)
{
    struct addresses addresses = {0};
    struct locations locations = {0};
    status code = addresses_take(visit->rows, &addresses);
    if (code == OK)
        code = visit->to->ops->locate(visit->to, visit->prefix, addresses.items, addresses.count,
                                      &locations);
    if (code == OK)
        locations_put(&visit->list, &locations);
    locations_free(&locations);
    free(addresses.items);
    return code;
}

static status serve_find_roots(struct storage_request *visit)
{
    const Pb__StorageRequest *request = visit->request;
    struct root_query query = {slice_of_field(request->start), slice_of_field(request->key_prefix),
                               request->limit, request->exact};
    struct root_list roots = {0};
    status code = visit->to->ops->find_roots(visit->to, visit->prefix, &query, &roots);
    root_list_put(&visit->list, &roots);
    root_list_free(&roots);
    return code;
}

static status serve_note_damage(struct storage_request *visit)
{
    struct damages damages = {0};
    status code = damages_take(visit->rows, &damages);
    if (code == OK)
        code = visit->to->ops->note_damage(visit->to, visit->prefix, visit->request->position,
                                           damages.items, damages.count);
    free(damages.items);
    return code;
}

static status serve_assess(struct storage_request *visit)
{
    struct chain_health health;
    TRY(visit->to->ops->assess(visit->to, visit->prefix, visit->query, &health));
    classes_put(&visit->list, &health);
    visit->reply.lost_blocks = health.lost_blocks;
    visit->reply.unavailable_blocks = health.unavailable_blocks;
    visit->reply.stranded_bytes = health.stranded_bytes;
    visit->reply.disks_away = health.disks_away;
    visit->reply.map_version = health.map_version;
    visit->reply.stale_homes = health.stale_homes;
    return OK;
}

static status serve_list_synchruns(struct storage_request *visit)
{
    struct positions positions = {0};
    status code = visit->to->ops->list_synchruns(visit->to, visit->prefix, visit->request->position,
                                                 visit->request->limit, &positions);
    positions_put(&visit->list, &positions);
    free(positions.items);
    return code;
}

static status serve_gc_request(struct storage_request *visit)
{
    const Pb__StorageRequest *request = visit->request;
    struct gc_request question = {request->question, request->stamp,  request->position,
                                  request->until,    request->option, visit->rows};
    return visit->to->ops->gc_request(visit->to, visit->prefix, &question, &visit->list);
}

static status serve_search(struct storage_request *visit)
{
    return chain_search_find(visit->dispatch->chain_search, visit->prefix, &visit->list);
}

static status (*const servants[])(struct storage_request *) = {
    [PB__STORAGE_CALL__STORAGE_INVENTORY] = serve_inventory,
    [PB__STORAGE_CALL__STORAGE_SURVEY] = serve_survey,
    [PB__STORAGE_CALL__STORAGE_APPEND] = serve_append,
    [PB__STORAGE_CALL__STORAGE_READ_RECORD] = serve_read_record,
    [PB__STORAGE_CALL__STORAGE_FETCH] = serve_fetch,
    [PB__STORAGE_CALL__STORAGE_DESCRIBE] = serve_describe,
    [PB__STORAGE_CALL__STORAGE_STAGE] = serve_stage,
    [PB__STORAGE_CALL__STORAGE_INSTALL] = serve_install,
    [PB__STORAGE_CALL__STORAGE_MAP] = serve_map,
    [PB__STORAGE_CALL__STORAGE_ANNOUNCE] = serve_announce,
    [PB__STORAGE_CALL__STORAGE_LIST_CONTAINERS] = serve_list_containers,
    [PB__STORAGE_CALL__STORAGE_RELEASE] = serve_release,
    [PB__STORAGE_CALL__STORAGE_WRITE] = serve_write,
    [PB__STORAGE_CALL__STORAGE_REPLACE] = serve_replace,
    [PB__STORAGE_CALL__STORAGE_PROBE] = serve_probe,
    [PB__STORAGE_CALL__STORAGE_LOCATE] = serve_locate,
    [PB__STORAGE_CALL__STORAGE_FIND_ROOTS] = serve_find_roots,
    [PB__STORAGE_CALL__STORAGE_NOTE_DAMAGE] = serve_note_damage,
    [PB__STORAGE_CALL__STORAGE_ASSESS] = serve_assess,
    [PB__STORAGE_CALL__STORAGE_LIST_SYNCHRUNS] = serve_list_synchruns,
    [PB__STORAGE_CALL__STORAGE_GC] = serve_gc_request,
    [PB__STORAGE_CALL__STORAGE_MAINTAIN] = serve_maintain,
    [PB__STORAGE_CALL__STORAGE_ADD_DISK] = serve_add_disk,
    [PB__STORAGE_CALL__STORAGE_SEARCH] = serve_search,
};

static bool is_brief(uint32_t kind)
{
    return kind < PB__STORAGE_CALL__STORAGE_WRITE;
}

static status check_caller(struct dispatch *dispatch, const struct public_key *caller)
{
    struct map *map = coordinator_map(members_coordinator(dispatch->members));
    uint32_t server;
    bool known = public_key_is(caller, slice_of_field(map->pb->proxy_key)) ||
                 (map_find_server(map, public_key_slice(caller), &server) &&
                  map_server_has_disk(map, server));
    map_release(map);
    return known ? OK : error_new(ERR_REFUSED, "the key is no proxy's or enrolled server's");
}

static status admit(struct service *service, const struct public_key *caller)
{
    struct dispatch *dispatch = CONTAINER_OF(service, struct dispatch, service);
    if (check_caller(dispatch, caller) == OK)
        return OK;
    members_catch_up(dispatch->members, UINT64_MAX);
    return check_caller(dispatch, caller);
}

/* Only the server that the map names for a disk lets it be written or fenced. */
static status choose_transport(struct storage_request *visit, uint32_t kind)
{
    const Pb__StorageRequest *request = visit->request;
    if (!request->is_moved && !request->term)
        return OK;
    bool is_read =
        kind == PB__STORAGE_CALL__STORAGE_SURVEY || kind == PB__STORAGE_CALL__STORAGE_READ_RECORD ||
        kind == PB__STORAGE_CALL__STORAGE_FETCH || kind == PB__STORAGE_CALL__STORAGE_DESCRIBE;
    if (request->is_moved && (request->term || !is_read))
        return error_new(ERR_REFUSED, "a disk that was moved is only read");
    struct map *map = coordinator_map(members_coordinator(visit->dispatch->members));
    bool is_ours = request->disk < map->pb->n_disks &&
                   map->pb->disks[request->disk]->server == visit->dispatch->server;
    map_release(map);
    if (!is_ours && request->term)
        return error_new(ERR_RETRY, "the map does not give disk %u to this server", request->disk);
    visit->to = is_ours ? visit->to : visit->dispatch->foreign_disks;
    return OK;
}

static status serve(struct storage_request *visit, uint32_t kind, struct buffer *out)
{
    const Pb__StorageRequest *request = visit->request;
    visit->prefix = (struct prefix){request->prefix_bits, (uint8_t)request->prefix_length};
    visit->rows = slice_of_field(request->list);
    visit->without = (struct disk_numbers){request->without, request->n_without, 0};
    visit->query = (struct chain_query){request->for_write, request->losses_only, &visit->without,
                                        request->generation};
    if (request->prefix_length > PREFIX_MAX_LENGTH || !prefix_is_valid(visit->prefix) ||
        request->component >= MAX_WIDTH || request->limit > MAX_LISTED)
        return error_new(ERR_INVALID, "a field of the request is out of range");
    /* Reads of a disk do not depend on the map, and must not wait for etcd. */
    if (request->term || !is_brief(kind))
        members_catch_up(visit->dispatch->members, request->map_version);
    TRY(choose_transport(visit, kind));
    if (kind == PB__STORAGE_CALL__STORAGE_ASSESS || kind == PB__STORAGE_CALL__STORAGE_FIND_ROOTS ||
        (kind == PB__STORAGE_CALL__STORAGE_PROBE && !request->for_write) ||
        kind == PB__STORAGE_CALL__STORAGE_LOCATE)
        remote_search_if_short(visit->dispatch->remote, visit->prefix);
    TRY(servants[kind](visit));
    TRY(buffer_status(&visit->list));
    visit->reply.list = field_borrow(buffer_slice(&visit->list));
    return message_pack(&visit->reply.base, out);
}

static bool is_proxy(struct dispatch *dispatch, const struct public_key *caller)
{
    struct map *map = coordinator_map(members_coordinator(dispatch->members));
    bool is = public_key_is(caller, slice_of_field(map->pb->proxy_key));
    map_release(map);
    return is;
}

static bool is_proven(struct dispatch *dispatch, struct slice proofs)
{
    struct map *map = coordinator_map(members_coordinator(dispatch->members));
    bool suffice = key_proofs_suffice(proofs, map);
    map_release(map);
    return suffice;
}

static status refuse_proofs(void)
{
    return error_new(ERR_UNAVAILABLE,
                     "the passphrase has changed, and the proxy does not have the newest key");
}

/* `recover` may have only an old label, and a proxy that is behind must still see who is there. */
static status check_proofs(struct storage_request *visit, const struct public_key *caller,
                           uint32_t kind, struct buffer *out)
{
    struct dispatch *dispatch = visit->dispatch;
    struct slice proofs = slice_of_field(visit->request->key_proofs);
    if (kind == PB__STORAGE_CALL__STORAGE_MAP || kind == PB__STORAGE_CALL__STORAGE_INVENTORY ||
        !is_proxy(dispatch, caller) || is_proven(dispatch, proofs))
        return OK;
    members_catch_up(dispatch->members, visit->request->map_version);
    if (is_proven(dispatch, proofs))
        return OK;
    visit->reply.wants_newer_proof = true;
    TRY(message_pack(&visit->reply.base, out));
    return refuse_proofs();
}

/* Only a proxy has checked that the order is an admin's. Its proofs are the payload. */
static status order_driver(struct dispatch *dispatch, const struct public_key *caller,
                           const struct request *order, struct buffer *reports)
{
    if (!is_proxy(dispatch, caller))
        return error_new(ERR_REFUSED, "only a proxy gives orders to drivers");
    if (!is_proven(dispatch, order->part_count ? order->parts[0] : (struct slice){0}))
        return refuse_proofs();
    if (!dispatch->drivers)
        return error_new(ERR_REFUSED, "this storage server loads no drivers");
    return dispatch->drivers->obey(dispatch->drivers, NULL, order->body, reports);
}

static status handle(struct service *service, const struct public_key *caller,
                     const struct request *request, struct reply reply)
{
    struct dispatch *dispatch = CONTAINER_OF(service, struct dispatch, service);
    TRY(check_caller(dispatch, caller));
    if (request->kind == PB__STORAGE_CALL__STORAGE_DRIVER)
        return order_driver(dispatch, caller, request, reply.body);
    if (search_takes(request->kind))
        return chain_search_handle(dispatch->chain_search, caller, request, reply);
    if (request->kind >= COUNT_OF(servants) || !servants[request->kind])
        return error_new(ERR_NEWER, "this storage server does not know call %u; upgrade it",
                         request->kind);
    Pb__StorageRequest *asked;
    if (message_unpack(&pb__storage_request__descriptor, request->body, &asked) != OK)
        return ERR_INVALID;
    struct storage_request visit = {.dispatch = dispatch,
                                    .to = dispatch->transport,
                                    .request = asked,
                                    .payload = payload_of(request),
                                    .payload_size =
                                        request->part_count ? request->parts[0].size : 0,
                                    .reply = PB__STORAGE_REPLY__INIT,
                                    .payload_out = reply.payload};
    status code = check_proofs(&visit, caller, request->kind, reply.body);
    if (code == OK)
        code = serve(&visit, request->kind, reply.body);
    buffer_free(&visit.list);
    message_free(asked);
    return code;
}

void dispatch_init(struct dispatch *dispatch)
{
    dispatch->service = (struct service){admit, handle, is_brief, CALLS_PER_CONNECTION};
}
