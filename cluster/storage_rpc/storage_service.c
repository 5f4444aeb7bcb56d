#include "cluster/storage_rpc/storage_service_private.h"

enum {
    CALLS_PER_CONNECTION = 64,
    /* What a call allows or needs. */
    READS_MOVED_DISK = 1, /* it may be addressed to a disk that the map gives to another server */
    NEEDS_NO_PROOF = 2,   /* `recover` may have only an old label, and a proxy that is behind must
                           * still see which disks are there */
    ONLY_FROM_PROXY = 4   /* only a proxy has checked that the order is an admin's */
};

static const struct storage_handler {
    const ProtobufCMessageDescriptor *request;
    status (*handle)(struct storage_request *in);
    unsigned flags;
} handlers[] = {
    {&pb__inventory_request__descriptor, handle_inventory, NEEDS_NO_PROOF},
    {&pb__get_map_request__descriptor, handle_get_map, NEEDS_NO_PROOF},
    {&pb__survey_request__descriptor, handle_survey, READS_MOVED_DISK},
    {&pb__append_request__descriptor, handle_append, 0},
    {&pb__read_record_request__descriptor, handle_read_record, READS_MOVED_DISK},
    {&pb__fetch_request__descriptor, handle_fetch, READS_MOVED_DISK},
    {&pb__describe_request__descriptor, handle_describe, READS_MOVED_DISK},
    {&pb__stage_request__descriptor, handle_stage, 0},
    {&pb__install_request__descriptor, handle_install, 0},
    {&pb__announce_request__descriptor, handle_announce, 0},
    {&pb__list_containers_request__descriptor, handle_list_containers, 0},
    {&pb__release_request__descriptor, handle_release, 0},

    {&pb__write_request__descriptor, handle_write, 0},
    {&pb__replace_request__descriptor, handle_replace, 0},
    {&pb__probe_request__descriptor, handle_probe, 0},
    {&pb__find_copies_request__descriptor, handle_find_copies, 0},
    {&pb__find_roots_request__descriptor, handle_find_roots, 0},
    {&pb__note_damage_request__descriptor, handle_note_damage, 0},
    {&pb__assess_request__descriptor, handle_assess, 0},
    {&pb__list_synchruns_request__descriptor, handle_list_synchruns, 0},

    {&pb__maintain_request__descriptor, handle_maintain, 0},
    {&pb__attach_disk_request__descriptor, handle_attach_disk, 0},
    {&pb__search_request__descriptor, handle_search, 0},
    {&pb__driver_order__descriptor, handle_order_driver, ONLY_FROM_PROXY},

    {&pb__greeting__descriptor, handle_search_call, 0},
    {&pb__parting__descriptor, handle_search_call, 0},
    {&pb__hit__descriptor, handle_search_call, 0},
};

/* The garbage collection calls are told apart by the transport. */
static const struct storage_handler gc_handler = {.handle = handle_gc};

static bool is_brief(uint32_t kind)
{
    const ProtobufCServiceDescriptor *service = rpc_service_of(&storage_api, kind);
    return service == &pb__disk_calls__descriptor || service == &pb__search_calls__descriptor;
}

static struct map *map_of(const struct storage_service *service)
{
    return coordinator_map(members_coordinator(service->members));
}

static bool is_proxy(const struct storage_service *service, const struct public_key *caller)
{
    SCOPED_MAP *map = map_of(service);
    return public_key_is(caller, slice_of_field(map_settings(map)->proxy_key));
}

static status check_caller(const struct storage_service *service, const struct public_key *caller)
{
    SCOPED_MAP *map = map_of(service);
    uint32_t server;
    bool is_enrolled =
        map_find_server(map, public_key_slice(caller), &server) && map_server_has_disk(map, server);
    return is_enrolled || is_proxy(service, caller)
               ? OK
               : error_new(ERR_REFUSED, "the key is no proxy's or enrolled server's");
}

static status admit(struct service *offered, const struct public_key *caller)
{
    struct storage_service *service = CONTAINER_OF(offered, struct storage_service, service);
    if (check_caller(service, caller) == OK)
        return OK;
    members_catch_up(service->members, UINT64_MAX);
    return check_caller(service, caller);
}

static bool is_proven(const struct storage_request *in)
{
    SCOPED_MAP *map = map_of(in->service);
    return key_proofs_suffice(slice_of_field(in->header->key_proofs), map);
}

/* A proxy must show that it has the newest sealing key. */
static status check_proofs(const struct storage_request *in)
{
    if (is_proven(in))
        return OK;
    members_catch_up(in->service->members, in->header->map_version);
    if (is_proven(in))
        return OK;
    Pb__StorageReplyHeader *reply = in->call->reply_header;
    reply->wants_newer_proof = true;
    return error_new(ERR_UNAVAILABLE,
                     "the passphrase has changed, and the proxy does not have the newest key");
}

/* Only the server that the map names for a disk lets it be written or fenced. */
static status choose_transport(struct storage_request *in, unsigned flags)
{
    const Pb__StorageHeader *header = in->header;
    if (!header->is_moved && !header->term)
        return OK;
    if (header->is_moved && (header->term || !(flags & READS_MOVED_DISK)))
        return error_new(ERR_REFUSED, "a disk that was moved is only read");
    SCOPED_MAP *map = map_of(in->service);
    bool is_ours = header->disk < map_disk_count(map) &&
                   map_disk(map, header->disk)->server == in->service->server;
    if (!is_ours && header->term)
        return error_new(ERR_RETRY, "the map does not give disk %u to this server", header->disk);
    in->to = is_ours ? in->to : in->service->foreign_disks;
    return OK;
}

static status dispatch(void *context, const struct public_key *caller, struct rpc *call)
{
    struct storage_service *service = context;
    const struct storage_handler *handler =
        call->service == &pb__gc_calls__descriptor ? &gc_handler : RPC_FIND(handlers, call);
    struct storage_request in = {service,      caller,       service->transport,
                                 call->header, .call = call, .arena = &call->arena};
    bool is_from_proxy = is_proxy(service, caller);
    if (!is_from_proxy && handler->flags & ONLY_FROM_PROXY)
        return error_new(ERR_REFUSED, "only a proxy gives orders to drivers");
    if (is_from_proxy && !(handler->flags & NEEDS_NO_PROOF))
        TRY(check_proofs(&in));
    TRY(prefix_from_fields(in.header->prefix_bits, in.header->prefix_length, &in.prefix));
    /* Reads of a disk do not depend on the map, and must not wait for etcd. */
    if (in.header->term || !is_brief(call->kind))
        members_catch_up(service->members, in.header->map_version);
    TRY(choose_transport(&in, handler->flags));
    return handler->handle(&in);
}

static status handle(struct service *offered, const struct public_key *caller,
                     const struct request *request, struct reply reply)
{
    struct storage_service *service = CONTAINER_OF(offered, struct storage_service, service);
    TRY(check_caller(service, caller));
    status code = rpc_serve(&storage_api, dispatch, service, caller, request, reply);
    service->shortages += code == ERR_MEMORY;
    /* It is this server that is short, and not the caller. */
    return service->check(service->context) != OK || code == ERR_MEMORY ? ERR_UNAVAILABLE : code;
}

void storage_service_init(struct storage_service *service)
{
    service->service =
        (struct service){admit, handle, is_brief, .calls_per_connection = CALLS_PER_CONNECTION};
}
