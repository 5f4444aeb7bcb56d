/* The admin calls, as a storage server takes them from the network. */
#include "cluster/storage_rpc/storage_service_private.h"

status handle_maintain(struct storage_request *in)
{
    const Pb__MaintainRequest *request = in->call->request;
    Pb__MaintainReply backlog;
    if (request->order > MAINTAIN_LABELS)
        return field_out_of_range();
    TRY(in->to->admin->maintain(in->to, in->header->disk, request->order, &backlog));
    message_copy_fields(&pb__maintain_reply__descriptor, in->call->reply, &backlog);
    return OK;
}

status handle_attach_disk(struct storage_request *in)
{
    const Pb__AttachDiskRequest *request = in->call->request;
    char path[PATH_MAX];
    if (!field_copy_text(path, sizeof path, request->path) || path[0] != '/')
        return error_new(ERR_INVALID, "name a server's disk by its absolute path");
    return in->to->admin->add_disk(in->to, in->header->disk, path, request->capacity_bytes);
}

status handle_search(struct storage_request *in)
{
    return chain_search_find(in->service->chain_search, in->prefix, in->arena, in->call->reply);
}

status handle_search_call(struct storage_request *in)
{
    return chain_search_handle(in->service->chain_search, in->caller, in->call);
}

status handle_order_driver(struct storage_request *in)
{
    struct driver_interface *drivers = in->service->drivers;
    return drivers ? drivers->execute(drivers, NULL, in->call->request, in->arena, in->call->reply)
                   : error_new(ERR_REFUSED, "this storage server loads no drivers");
}

status handle_gc(struct storage_request *in)
{
    return in->to->admin->gc(in->to, in->prefix, in->call);
}
