/* The admin calls, sent over the network. serve_admin_calls.c is the other end. */
#include "cluster/storage_rpc/storage_client_private.h"

static status call_maintain(struct transport *transport, uint32_t disk,
                            enum maintenance_order order, Pb__MaintainReply *out)
{
    SCOPED_RPC call;
    Pb__MaintainRequest *request =
        rpc_begin(&call, &storage_api, &pb__maintain_request__descriptor);
    request->order = order;
    TRY(send_to_disk(transport, &call, disk));
    *out = *(const Pb__MaintainReply *)call.reply;
    return OK;
}

static status call_add_disk(struct transport *transport, uint32_t disk, const char *path,
                            uint64_t capacity_bytes)
{
    SCOPED_RPC call;
    Pb__AttachDiskRequest *request =
        rpc_begin(&call, &storage_api, &pb__attach_disk_request__descriptor);
    request->path = field_borrow_text(path);
    request->capacity_bytes = capacity_bytes;
    return send_to_disk(transport, &call, disk);
}

static status call_gc(struct transport *transport, struct prefix prefix, struct rpc *call)
{
    bool only_reads_marks = call->method->input == &pb__read_lock_request__descriptor ||
                            call->method->input == &pb__list_marks_request__descriptor;
    return send_to_chain(transport, call, prefix, !only_reads_marks);
}

const struct admin_calls remote_admin_calls = {
    .maintain = call_maintain,
    .add_disk = call_add_disk,
    .gc = call_gc,
    .search = storage_client_search,
};
