/* The calls to a disk, as a storage server takes them from the network. */
#include "cluster/storage_rpc/storage_service_private.h"

#include "base/text/text.h"

#include <stdlib.h>
#include <string.h>

/* The network joins the parts of a payload. */
static struct slice whole_payload(const struct storage_request *in)
{
    return in->call->part_count ? in->call->parts[0] : (struct slice){0};
}

status handle_inventory(struct storage_request *in)
{
    Pb__InventoryReply *reply = in->call->reply;
    struct members *members = in->service->members;
    SCOPED_MAP *map = coordinator_map(members_coordinator(members));
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++) {
        if (map_disk(map, disk)->server != in->service->server)
            continue;
        Pb__InventoryReply__Row *row = ROW_ADD(in->arena, reply, disks);
        row->disk = disk;
        row->state = members_disk_state(members, disk);
    }
    return OK;
}

status handle_get_map(struct storage_request *in)
{
    SCOPED_MAP *map = coordinator_map(members_coordinator(in->service->members));
    return map_encode(map, in->call->payload);
}

status handle_survey(struct storage_request *in)
{
    struct holdings holdings = {0};
    status code =
        in->to->disk->survey(in->to, in->header->disk, in->prefix, in->header->term, &holdings);
    holdings_to_message(in->arena, &holdings, in->call->reply);
    holdings_free(&holdings);
    return code;
}

status handle_append(struct storage_request *in)
{
    const Pb__AppendRequest *request = in->call->request;
    if (!members_have_agreed(in->service->members))
        return error_new(ERR_RETRY, "a storage server has not reached etcd since it started");
    struct append append = {whole_payload(in), in->header->term, request->use_reserve};
    return in->to->disk->append(in->to, in->header->disk, &append);
}

status handle_read_record(struct storage_request *in)
{
    const Pb__ReadRecordRequest *request = in->call->request;
    if (request->component >= MAX_WIDTH || request->depth > READ_FROM_MEDIUM)
        return field_out_of_range();
    struct record_id record = {in->prefix, request->position, (uint8_t)request->component};
    return in->to->disk->read_record(in->to, in->header->disk, record, request->depth,
                                     in->call->payload);
}

status handle_fetch(struct storage_request *in)
{
    const Pb__FetchRequest *request = in->call->request;
    Pb__FetchReply *reply = in->call->reply;
    struct extent *extents = arena_allocate(in->arena, request->n_extents * sizeof *extents);
    TRY(arena_status(in->arena));
    uint64_t size = 0;
    for (size_t i = 0; i < request->n_extents; i++) {
        const Pb__FetchRequest__Extent *row = request->extents[i];
        if (row->component >= MAX_WIDTH)
            return field_out_of_range();
        extents[i] = (struct extent){
            {.position = row->position, (uint8_t)row->component}, row->offset, row->size, OK};
        TRY(prefix_from_fields(row->prefix_bits, row->prefix_length, &extents[i].record.prefix));
        size += row->size;
    }
    if (size > MESSAGE_MAX_BYTES)
        return error_new(ERR_INVALID, "the extents exceed %d bytes", MESSAGE_MAX_BYTES);
    uint8_t *out = buffer_extend(in->call->payload, size);
    if (!out)
        return error_memory();
    TRY(in->to->disk->fetch(in->to, in->header->disk, extents, request->n_extents, out));
    for (size_t i = 0; i < request->n_extents; out += extents[i++].size) {
        VALUE_ADD(in->arena, reply, results, extents[i].result);
        if (extents[i].result != OK)
            memset(out, 0, extents[i].size);
    }
    return OK;
}

status handle_describe(struct storage_request *in)
{
    Pb__DescribeReply *reply = in->call->reply;
    struct disk_status disk;
    TRY(in->to->disk->describe(in->to, in->header->disk, &disk));
    reply->state = disk.state;
    reply->intake = disk.intake;
    reply->device = disk.device;
    reply->room_bytes = disk.room_bytes;
    reply->used_bytes = disk.used_bytes;
    reply->capacity_bytes = disk.capacity_bytes;
    reply->written_bytes = disk.written_bytes;
    reply->read_bytes = disk.read_bytes;
    reply->path = arena_bytes(in->arena, text_slice(disk.path));
    return OK;
}

status handle_stage(struct storage_request *in)
{
    const Pb__StageRequest *request = in->call->request;
    return in->to->disk->stage(in->to, in->header->disk, request->container, request->offset,
                               whole_payload(in));
}

status handle_install(struct storage_request *in)
{
    const Pb__InstallRequest *request = in->call->request;
    return in->to->disk->install(in->to, in->header->disk, request->container, request->size);
}

status handle_announce(struct storage_request *in)
{
    const Pb__AnnounceRequest *request = in->call->request;
    Pb__AnnounceReply *reply = in->call->reply;
    reply->version = request->known_version;
    return in->to->disk->announce(in->to, in->header->disk, &reply->version, in->call->payload);
}

status handle_list_containers(struct storage_request *in)
{
    Pb__ListContainersReply *reply = in->call->reply;
    struct listed_containers listed = {0};
    status code = in->to->disk->list_containers(in->to, in->header->disk, in->prefix, &listed);
    for (size_t i = 0; i < listed.count; i++)
        message_copy_fields(&pb__listed_container__descriptor,
                            ROW_ADD(in->arena, reply, containers), &listed.items[i]);
    free(listed.items);
    return code;
}

status handle_release(struct storage_request *in)
{
    const Pb__ReleaseRequest *request = in->call->request;
    TRY(container_check(request->container));
    return in->to->disk->release(in->to, in->header->disk, in->prefix, in->header->term,
                                 request->container);
}
