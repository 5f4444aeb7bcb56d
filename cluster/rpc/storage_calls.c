/* Each call of the transport as a message. storage_service.c is the other end. */
#include "cluster/rpc/storage_client_private.h"

#include "cluster/calls/lists.h"

#include <stdlib.h>
#include <string.h>

enum {
    FETCH_BYTES = 8 << 20, /* in one message */
    PROBE_ADDRESSES = 1 << 16
};

static struct slice list_of(const struct storage_call *errand)
{
    return slice_of_field(errand->reply->list);
}

static void name_record(struct storage_call *errand, struct record_id record)
{
    errand->request.prefix_bits = record.prefix.bits;
    errand->request.prefix_length = record.prefix.length;
    errand->request.position = record.position;
    errand->request.component = record.component;
}

static status call_survey(struct transport *transport, uint32_t disk, struct prefix prefix,
                          uint32_t fence, struct holdings *out)
{
    struct transport *own = remote_shortcut(transport, disk);
    if (own)
        return own->ops->survey(own, disk, prefix, fence, out);
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_SURVEY);
    name_record(&errand, (struct record_id){.prefix = prefix});
    errand.request.term = fence;
    status code = (fence ? errand_to_disk : errand_to_any_copy)(&errand, disk);
    return errand_end(&errand, code == OK ? holdings_take(list_of(&errand), disk, out) : code);
}

static status call_append(struct transport *transport, uint32_t disk, const struct append *append)
{
    struct transport *own = remote_shortcut(transport, disk);
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_APPEND);
    errand.request.term = append->term;
    errand.request.use_reserve = append->use_reserve;
    errand.parts = &append->record;
    errand.part_count = 1;
    status code = own ? own->ops->append(own, disk, append) : errand_to_disk(&errand, disk);
    if (code == ERR_IO)
        members_note_disk(errand.remote->members, disk, DISK_FAILED, error_message());
    return errand_end(&errand, code);
}

static status call_read_record(struct transport *transport, uint32_t disk, struct record_id record,
                               enum read_depth depth, struct buffer *out)
{
    struct transport *own = remote_shortcut(transport, disk);
    if (own)
        return own->ops->read_record(own, disk, record, depth, out);
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_READ_RECORD);
    name_record(&errand, record);
    errand.request.depth = depth;
    errand.payload = out;
    return errand_end(&errand, errand_to_any_copy(&errand, disk));
}

/* `host` is NO_SERVER for the map's. */
static status fetch_some(struct transport *transport, uint32_t disk, uint32_t host,
                         struct extent *extents, size_t count, size_t size, uint8_t *out)
{
    struct buffer bytes = {0};
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_FETCH);
    extents_put(&errand.list, extents, count);
    errand.payload = &bytes;
    status code =
        host == NO_SERVER ? errand_to_disk(&errand, disk) : errand_to_host(&errand, disk, host);
    if (code == OK && (list_of(&errand).size != count || bytes.size != size))
        code = error_new(ERR_IO, "a storage server sent other extents than we asked for");
    for (size_t i = 0; code == OK && i < count; i++)
        extents[i].result = (status)MIN(list_of(&errand).data[i], ERR_UNAVAILABLE);
    if (code == OK && size)
        memcpy(out, bytes.data, size);
    buffer_free(&bytes);
    return errand_end(&errand, code);
}

/* Leaves alone the extents that have arrived. */
static status fetch_lacking(struct transport *transport, uint32_t disk, uint32_t host,
                            struct extent *extents, size_t count, uint8_t *out)
{
    for (size_t first = 0, end = 0; first < count; first = end) {
        size_t size = extents[end++].size;
        bool lacks = extents[first].result != OK;
        while (lacks && end < count && extents[end].result != OK &&
               size + extents[end].size <= FETCH_BYTES)
            size += extents[end++].size;
        if (lacks)
            TRY(fetch_some(transport, disk, host, extents + first, end - first, size, out));
        out += size;
    }
    return OK;
}

static status call_fetch(struct transport *transport, uint32_t disk, struct extent *extents,
                         size_t count, uint8_t *out)
{
    struct transport *own = remote_shortcut(transport, disk);
    if (own)
        return own->ops->fetch(own, disk, extents, count, out);
    const struct remote *remote = CONTAINER_OF(transport, struct remote, transport);
    struct hosts hosts = members_hosts(remote->members, disk);
    for (size_t i = 0; i < count; i++)
        extents[i].result = ERR_RETRY;
    status code = hosts.count && !coordinator_disk_is_in_place(remote->coordinator, disk)
                      ? ERR_RETRY
                      : fetch_lacking(transport, disk, NO_SERVER, extents, count, out);
    /* Of two copies of a disk, either may be the one that has a record. */
    for (unsigned i = 0; i < hosts.count; i++)
        if (fetch_lacking(transport, disk, hosts.servers[i], extents, count, out) == OK)
            code = OK;
    return code;
}

static status call_describe(struct transport *transport, uint32_t disk, struct disk_status *out)
{
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_DESCRIBE);
    struct coordinator *coordinator = errand.remote->coordinator;
    if (!coordinator_disk_is_up(coordinator, disk) || errand_to_any_copy(&errand, disk) != OK)
        return errand_end(&errand, coordinator->ops->describe_absent(coordinator, disk, out));
    const Pb__StorageReply *reply = errand.reply;
    *out = (struct disk_status){MIN(reply->state, DISK_HUNG),
                                reply->used_bytes,
                                reply->capacity_bytes,
                                MIN(reply->intake, INTAKE_READ_ONLY),
                                reply->room_bytes,
                                "",
                                errand.request.is_moved,
                                errand.host,
                                reply->written_bytes,
                                reply->read_bytes,
                                reply->device};
    field_copy_text(out->path, sizeof out->path, reply->path);
    return errand_end(&errand, OK);
}

static status call_stage(struct transport *transport, uint32_t disk, uint64_t container,
                         uint64_t offset, struct slice records)
{
    struct transport *own = remote_shortcut(transport, disk);
    if (own)
        return own->ops->stage(own, disk, container, offset, records);
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_STAGE);
    errand.request.container = container;
    errand.request.offset = offset;
    errand.parts = &records;
    errand.part_count = 1;
    return errand_end(&errand, errand_to_disk(&errand, disk));
}

static status call_install(struct transport *transport, uint32_t disk, uint64_t container,
                           uint64_t size)
{
    struct transport *own = remote_shortcut(transport, disk);
    if (own)
        return own->ops->install(own, disk, container, size);
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_INSTALL);
    errand.request.container = container;
    errand.request.size = size;
    return errand_end(&errand, errand_to_disk(&errand, disk));
}

static status call_announce(struct transport *transport, uint32_t disk, uint64_t *stamp,
                            struct buffer *out)
{
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_ANNOUNCE);
    errand.request.stamp = *stamp;
    errand.payload = out;
    status code = errand_to_disk(&errand, disk);
    if (code == OK)
        *stamp = errand.reply->stamp;
    return errand_end(&errand, code);
}

static status call_list_containers(struct transport *transport, uint32_t disk, struct prefix prefix,
                                   struct listed_containers *out)
{
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_LIST_CONTAINERS);
    name_record(&errand, (struct record_id){.prefix = prefix});
    status code = errand_to_disk(&errand, disk);
    return errand_end(&errand, code == OK ? containers_take(list_of(&errand), out) : code);
}

static status call_release(struct transport *transport, uint32_t disk, struct prefix prefix,
                           uint32_t term, const struct listed_container *container)
{
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_RELEASE);
    name_record(&errand, (struct record_id){.prefix = prefix});
    errand.request.term = term;
    containers_put(&errand.list, container, 1);
    return errand_end(&errand, errand_to_disk(&errand, disk));
}

static status call_maintain(struct transport *transport, uint32_t disk,
                            enum maintenance_order order, struct backlog *out)
{
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_MAINTAIN);
    errand.request.order = order;
    status code = errand_to_disk(&errand, disk);
    const Pb__StorageReply *reply = errand.reply;
    if (code == OK)
        *out = (struct backlog){reply->busy,
                                reply->chains,
                                reply->pending_bytes,
                                reply->rate_bytes,
                                reply->repaired_fragments,
                                reply->repaired_labels,
                                reply->freed_bytes};
    return errand_end(&errand, code);
}

static status call_add_disk(struct transport *transport, uint32_t disk, const char *path,
                            uint64_t capacity_bytes)
{
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_ADD_DISK);
    errand.request.path = field_borrow_text(path);
    errand.request.size = capacity_bytes;
    return errand_end(&errand, errand_to_disk(&errand, disk));
}

static void put_asking(struct storage_call *errand, struct chain_query query)
{
    errand->request.for_write = query.for_write;
    errand->request.generation = query.generation;
    errand->request.losses_only = query.losses_only;
    errand->request.without = query.without ? query.without->items : NULL;
    errand->request.n_without = query.without ? query.without->count : 0;
}

static status send_blocks(struct transport *transport, Pb__StorageCall kind, struct prefix prefix,
                          uint64_t generation, const struct sealed_block *blocks, size_t count,
                          uint64_t *stored_bytes)
{
    struct slice *parts = calloc(count + 1, sizeof *parts);
    if (!parts)
        return error_memory();
    for (size_t i = 0; i < count; i++)
        parts[i] = blocks[i].sealed;
    struct storage_call errand;
    errand_begin(&errand, transport, kind);
    sealed_blocks_put(&errand.list, blocks, count);
    errand.request.generation = generation;
    errand.parts = parts;
    errand.part_count = count;
    status code = errand_to_chain(&errand, prefix, true);
    *stored_bytes = code == OK ? errand.reply->stored_bytes : 0;
    free(parts);
    return errand_end(&errand, code);
}

static status call_write(struct transport *transport, struct prefix prefix, uint64_t generation,
                         const struct sealed_block *blocks, size_t count, uint64_t *stored_bytes)
{
    return send_blocks(transport, PB__STORAGE_CALL__STORAGE_WRITE, prefix, generation, blocks,
                       count, stored_bytes);
}

static status call_replace(struct transport *transport, struct prefix prefix, uint64_t generation,
                           const struct sealed_block *blocks, size_t count)
{
    return send_blocks(transport, PB__STORAGE_CALL__STORAGE_REPLACE, prefix, generation, blocks,
                       count, &(uint64_t){0});
}

static status call_probe(struct transport *transport, struct prefix prefix,
                         struct chain_query query, const struct address *addresses, size_t count,
                         struct presence *out)
{
    size_t first = 0;
    do {
        size_t share = MIN(count - first, PROBE_ADDRESSES);
        struct storage_call errand;
        errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_PROBE);
        put_asking(&errand, query);
        addresses_put(&errand.list, addresses + first, share);
        status code = errand_to_chain(&errand, prefix, query.for_write);
        TRY(errand_end(&errand,
                       code == OK ? presences_take(list_of(&errand), out + first, share) : code));
        first += share;
    } while (first < count);
    return OK;
}

static status call_locate(struct transport *transport, struct prefix prefix,
                          const struct address *addresses, size_t count, struct locations *out)
{
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_LOCATE);
    addresses_put(&errand.list, addresses, count);
    status code = errand_to_chain(&errand, prefix, false);
    return errand_end(&errand, code == OK ? locations_take(list_of(&errand), out) : code);
}

static status call_find_roots(struct transport *transport, struct prefix prefix,
                              const struct root_query *query, struct root_list *out)
{
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_FIND_ROOTS);
    errand.request.start = field_borrow(query->start);
    errand.request.key_prefix = field_borrow(query->prefix);
    errand.request.limit = query->limit;
    errand.request.exact = query->exact;
    status code = errand_to_chain(&errand, prefix, false);
    return errand_end(&errand, code == OK ? root_list_take(list_of(&errand), out) : code);
}

static status call_note_damage(struct transport *transport, struct prefix prefix, uint64_t checked,
                               const struct damage *damages, size_t count)
{
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_NOTE_DAMAGE);
    errand.request.position = checked;
    damages_put(&errand.list, damages, count);
    return errand_end(&errand, errand_to_chain(&errand, prefix, false));
}

static status call_assess(struct transport *transport, struct prefix prefix,
                          struct chain_query query, struct chain_health *out)
{
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_ASSESS);
    put_asking(&errand, query);
    status code = errand_to_chain(&errand, prefix, false);
    if (code == OK)
        *out = (struct chain_health){.lost_blocks = errand.reply->lost_blocks,
                                     .unavailable_blocks = errand.reply->unavailable_blocks,
                                     .stranded_bytes = errand.reply->stranded_bytes,
                                     .disks_away = errand.reply->disks_away,
                                     .map_version = errand.reply->map_version,
                                     .stale_homes = errand.reply->stale_homes};
    return errand_end(&errand, code == OK ? classes_take(list_of(&errand), out) : code);
}

static status call_list_synchruns(struct transport *transport, struct prefix prefix, uint64_t after,
                                  uint32_t limit, struct positions *out)
{
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_LIST_SYNCHRUNS);
    errand.request.position = after;
    errand.request.limit = limit;
    status code = errand_to_chain(&errand, prefix, false);
    return errand_end(&errand, code == OK ? positions_take(list_of(&errand), out) : code);
}

static status call_gc_request(struct transport *transport, struct prefix prefix,
                              const struct gc_request *question, struct buffer *out)
{
    struct storage_call errand;
    errand_begin(&errand, transport, PB__STORAGE_CALL__STORAGE_GC);
    errand.request.question = question->kind;
    errand.request.stamp = question->attempt_id;
    errand.request.position = question->after;
    errand.request.until = question->until;
    errand.request.option = question->option;
    buffer_put(&errand.list, question->rows.data, question->rows.size);
    status code = errand_to_chain(&errand, prefix,
                                  question->kind != GC_CALL_LOCKS && question->kind != GC_CALL_LOG);
    if (code == OK)
        buffer_put(out, list_of(&errand).data, list_of(&errand).size);
    return errand_end(&errand, code == OK ? buffer_status(out) : code);
}

const struct transport_ops remote_ops = {
    .survey = call_survey,
    .append = call_append,
    .read_record = call_read_record,
    .fetch = call_fetch,
    .describe = call_describe,
    .stage = call_stage,
    .install = call_install,
    .announce = call_announce,
    .list_containers = call_list_containers,
    .release = call_release,
    .maintain = call_maintain,
    .add_disk = call_add_disk,
    .write = call_write,
    .replace = call_replace,
    .probe = call_probe,
    .locate = call_locate,
    .find_roots = call_find_roots,
    .note_damage = call_note_damage,
    .assess = call_assess,
    .list_synchruns = call_list_synchruns,
    .gc_request = call_gc_request,
    .search = remote_search,
};
