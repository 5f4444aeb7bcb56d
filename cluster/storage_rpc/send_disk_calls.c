/* The calls to a disk, sent over the network. serve_disk_calls.c is the other end. */
#include "cluster/storage_rpc/storage_client_private.h"

#include "cluster/calls/messages.h"

enum {
    FETCH_BYTES = 8 << 20 /* in one message */
};

static status call_survey(struct transport *transport, uint32_t disk, struct prefix prefix,
                          uint32_t fence, struct holdings *out)
{
    struct transport *own = own_server_of(transport, disk);
    if (own)
        return own->disk->survey(own, disk, prefix, fence, out);
    SCOPED_RPC call;
    rpc_begin(&call, &storage_api, &pb__survey_request__descriptor);
    Pb__StorageHeader *header = call.header;
    header_set_prefix(header, prefix);
    header->term = fence;
    TRY(fence ? send_to_disk(transport, &call, disk)
              : send_to_any_copy(transport, &call, disk, NULL));
    return holdings_from_message(call.reply, disk, out);
}

static status send_append(struct transport *transport, uint32_t disk, const struct append *append)
{
    SCOPED_RPC call;
    Pb__AppendRequest *request = rpc_begin(&call, &storage_api, &pb__append_request__descriptor);
    Pb__StorageHeader *header = call.header;
    header->term = append->term;
    request->use_reserve = append->use_reserve;
    call.parts = &append->record;
    call.part_count = 1;
    return send_to_disk(transport, &call, disk);
}

static status call_append(struct transport *transport, uint32_t disk, const struct append *append)
{
    struct transport *own = own_server_of(transport, disk);
    status code = own ? own->disk->append(own, disk, append) : send_append(transport, disk, append);
    if (code == ERR_IO)
        members_note_disk(client_of(transport)->members, disk, DISK_FAILED, error_message());
    return code;
}

static status call_read_record(struct transport *transport, uint32_t disk, struct record_id record,
                               enum read_depth depth, struct buffer *out)
{
    struct transport *own = own_server_of(transport, disk);
    if (own)
        return own->disk->read_record(own, disk, record, depth, out);
    SCOPED_RPC call;
    Pb__ReadRecordRequest *request =
        rpc_begin(&call, &storage_api, &pb__read_record_request__descriptor);
    header_set_prefix(call.header, record.prefix);
    request->position = record.position;
    request->component = record.component;
    request->depth = depth;
    call.payload = out;
    return send_to_any_copy(transport, &call, disk, NULL);
}

/* `host` is NO_SERVER for the server that the map names. */
static status fetch_some(struct transport *transport, uint32_t disk, uint32_t host,
                         struct extent *extents, size_t count, size_t size, uint8_t *out)
{
    SCOPED_RPC call;
    struct buffer bytes = buffer_borrowing(out, size);
    Pb__FetchRequest *request = rpc_begin(&call, &storage_api, &pb__fetch_request__descriptor);
    for (size_t i = 0; i < count; i++) {
        Pb__FetchRequest__Extent *row = ROW_ADD(&call.arena, request, extents);
        row->prefix_bits = extents[i].record.prefix.bits;
        row->prefix_length = extents[i].record.prefix.length;
        row->position = extents[i].record.position;
        row->component = extents[i].record.component;
        row->offset = extents[i].offset;
        row->size = extents[i].size;
    }
    call.payload = &bytes;
    status code = host == NO_SERVER ? send_to_disk(transport, &call, disk)
                                    : send_to_host(transport, &call, disk, host);
    const Pb__FetchReply *reply = call.reply;
    if (bytes.failed || (code == OK && (reply->n_results != count || bytes.size != size)))
        code = rpc_bad_reply(&call);
    for (size_t i = 0; code == OK && i < count; i++)
        extents[i].result = (status)MIN(reply->results[i], ERR_UNAVAILABLE);
    return code;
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
    struct transport *own = own_server_of(transport, disk);
    if (own)
        return own->disk->fetch(own, disk, extents, count, out);
    const struct storage_client *client = client_of(transport);
    struct hosts hosts = members_hosts(client->members, disk);
    for (size_t i = 0; i < count; i++)
        extents[i].result = ERR_RETRY;
    status code = hosts.count && !coordinator_disk_is_in_place(client->coordinator, disk)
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
    struct coordinator *coordinator = client_of(transport)->coordinator;
    SCOPED_RPC call;
    uint32_t host = NO_SERVER;
    rpc_begin(&call, &storage_api, &pb__describe_request__descriptor);
    if (!coordinator_disk_is_up(coordinator, disk) ||
        send_to_any_copy(transport, &call, disk, &host) != OK)
        return coordinator->ops->describe_absent(coordinator, disk, out);
    const Pb__DescribeReply *reply = call.reply;
    *out = (struct disk_status){.state = MIN(reply->state, DISK_HUNG),
                                .used_bytes = reply->used_bytes,
                                .capacity_bytes = reply->capacity_bytes,
                                .intake = MIN(reply->intake, INTAKE_READ_ONLY),
                                .room_bytes = reply->room_bytes,
                                .is_moved = host != NO_SERVER,
                                .host = host,
                                .written_bytes = reply->written_bytes,
                                .read_bytes = reply->read_bytes,
                                .device = reply->device};
    field_copy_text(out->path, sizeof out->path, reply->path);
    return OK;
}

static status call_stage(struct transport *transport, uint32_t disk, uint64_t container,
                         uint64_t offset, struct slice records)
{
    struct transport *own = own_server_of(transport, disk);
    if (own)
        return own->disk->stage(own, disk, container, offset, records);
    SCOPED_RPC call;
    Pb__StageRequest *request = rpc_begin(&call, &storage_api, &pb__stage_request__descriptor);
    request->container = container;
    request->offset = offset;
    call.parts = &records;
    call.part_count = 1;
    return send_to_disk(transport, &call, disk);
}

static status call_install(struct transport *transport, uint32_t disk, uint64_t container,
                           uint64_t size)
{
    struct transport *own = own_server_of(transport, disk);
    if (own)
        return own->disk->install(own, disk, container, size);
    SCOPED_RPC call;
    Pb__InstallRequest *request = rpc_begin(&call, &storage_api, &pb__install_request__descriptor);
    request->container = container;
    request->size = size;
    return send_to_disk(transport, &call, disk);
}

static status call_announce(struct transport *transport, uint32_t disk, uint64_t *version,
                            struct buffer *out)
{
    SCOPED_RPC call;
    Pb__AnnounceRequest *request =
        rpc_begin(&call, &storage_api, &pb__announce_request__descriptor);
    request->known_version = *version;
    call.payload = out;
    TRY(send_to_disk(transport, &call, disk));
    const Pb__AnnounceReply *reply = call.reply;
    *version = reply->version;
    return OK;
}

static status call_list_containers(struct transport *transport, uint32_t disk, struct prefix prefix,
                                   struct listed_containers *out)
{
    SCOPED_RPC call;
    rpc_begin(&call, &storage_api, &pb__list_containers_request__descriptor);
    header_set_prefix(call.header, prefix);
    status code = send_to_disk(transport, &call, disk);
    const Pb__ListContainersReply *reply = call.reply;
    for (size_t i = 0; code == OK && i < reply->n_containers; i++)
        if ((code = container_check(reply->containers[i])) == OK)
            code = ARRAY_PUSH(out, *reply->containers[i]);
    return code;
}

static status call_release(struct transport *transport, uint32_t disk, struct prefix prefix,
                           uint32_t term, const Pb__ListedContainer *container)
{
    SCOPED_RPC call;
    Pb__ReleaseRequest *request = rpc_begin(&call, &storage_api, &pb__release_request__descriptor);
    Pb__StorageHeader *header = call.header;
    header_set_prefix(header, prefix);
    header->term = term;
    message_copy_fields(&pb__listed_container__descriptor,
                        FIELD_NEW(&call.arena, request, container), container);
    return send_to_disk(transport, &call, disk);
}

const struct disk_calls remote_disk_calls = {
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
};
