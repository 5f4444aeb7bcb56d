#include "client/admin.h"

#include "client/batch.h"

/* ---- Status ---- */

/* Whoever reads a report relies on all this. */
static bool is_well_formed(const Pb__StoreReport *report)
{
    bool is =
        report->health <= HEALTH_LOST && report->survives && report->expected && report->tuning;
    for (size_t i = 0; i < report->n_classes; i++)
        is &= report->classes[i]->survives != NULL;
    for (size_t i = 0; i < report->n_disks; i++)
        is &= report->disks[i]->id.len == ID_BYTES;
    return is;
}

status admin_status_within(sherd_store *store, unsigned timeout_seconds, Pb__StoreReport **report)
{
    SCOPED_RPC call;
    *report = NULL;
    Pb__StatusRequest *request = rpc_begin(&call, &proxy_api, &pb__status_request__descriptor);
    request->timeout_seconds = timeout_seconds;
    TRY(link_call(store->link, &call));
    return is_well_formed(call.reply) ? message_clone(call.reply, report) : rpc_bad_reply(&call);
}

status admin_status(sherd_store *store, Pb__StoreReport **report)
{
    return admin_status_within(store, 0, report);
}

status admin_remove_proxy(sherd_store *store, const char *name)
{
    SCOPED_RPC call;
    Pb__RemoveProxyRequest *request =
        rpc_begin(&call, &proxy_api, &pb__remove_proxy_request__descriptor);
    request->name = field_borrow_text(name);
    return link_call(store->link, &call);
}

sherd_status sherd_store_space(sherd_store *store, uint64_t *total_bytes, uint64_t *free_bytes)
{
    Pb__StoreReport *report;
    unsigned width = sherd_store_width(store), data = width - sherd_store_redundancy(store);
    *total_bytes = *free_bytes = 0;
    TRY(admin_status(store, &report));
    ASSERT(report);
    for (size_t i = 0; i < report->n_disks; i++) {
        const Pb__DiskReport *disk = report->disks[i];
        uint64_t left = disk->capacity_bytes - MIN(disk->used_bytes, disk->capacity_bytes);
        *total_bytes += disk->capacity_bytes / width * data;
        *free_bytes += disk->state == CONDITION_OK ? left / width * data : 0;
    }
    message_free(report);
    return OK;
}

status admin_locate(sherd_store *store, sherd_batch *batch, uint64_t (*bytes)[STEP_COUNT],
                    size_t disk_count)
{
    for (size_t first = 0; first < batch->items.count; first += ASK_ADDRESSES) {
        struct rpc call;
        Pb__LocateBlocksRequest *request =
            rpc_begin(&call, &proxy_api, &pb__locate_blocks_request__descriptor);
        for (size_t i = first; i < MIN(first + ASK_ADDRESSES, batch->items.count); i++)
            block_ref_fill(store, &batch->addresses.items[i],
                           ROW_ADD(&call.arena, request, blocks));
        status code = link_call(store->link, &call);
        const Pb__LocateBlocksReply *reply = call.reply;
        for (size_t i = 0; code == OK && i < reply->n_shares; i++) {
            const Pb__LocateBlocksReply__Row *share = reply->shares[i];
            if (share->step >= STEP_COUNT)
                code = rpc_bad_reply(&call);
            else if (share->disk < disk_count)
                bytes[share->disk][share->step] += share->bytes;
        }
        TRY(rpc_end(&call, code));
    }
    return OK;
}

status admin_read_log(sherd_store *store, struct buffer *marks)
{
    for (Pb__ReadStoreLogRequest next = PB__READ_STORE_LOG_REQUEST__INIT;;) {
        struct rpc call;
        rpc_begin(&call, &proxy_api, &pb__read_store_log_request__descriptor);
        call.request = &next;
        status code = link_call(store->link, &call);
        const Pb__ReadStoreLogReply *reply = call.reply;
        if (code == OK)
            buffer_put(marks, reply->marks.data, reply->marks.len);
        if (code != OK || !reply->next)
            return rpc_end(&call, code == OK ? buffer_status(marks) : code);
        next.route = reply->next->route;
        next.from_ns = reply->next->from_ns;
        (void)rpc_end(&call, OK);
    }
}

/* ---- Long work ---- */

/* Sends a progress message, and overwrites it with the one that comes back. */
static status take_step(sherd_store *store, const ProtobufCMessageDescriptor *type, void *progress)
{
    SCOPED_RPC call;
    message_copy_fields(type, rpc_begin(&call, &proxy_api, type), progress);
    TRY(link_call(store->link, &call));
    message_copy_fields(type, progress, call.reply);
    return OK;
}

status admin_rebuild_step(sherd_store *store, Pb__RebuildProgress *progress)
{
    return take_step(store, &pb__rebuild_progress__descriptor, progress);
}

status admin_reseal_step(sherd_store *store, Pb__ResealProgress *progress)
{
    return take_step(store, &pb__reseal_progress__descriptor, progress);
}

status admin_gc_step(sherd_store *store, Pb__GcProgress *progress)
{
    /* The reply's copy of these bytes does not outlive the call. */
    ProtobufCBinaryData supposed = progress->supposed;
    status code = take_step(store, &pb__gc_progress__descriptor, progress);
    progress->supposed = supposed;
    return code;
}

status admin_dry_runs_step(sherd_store *store, const struct slice *keys, size_t count,
                           Pb__GcProgress *progress, uint64_t *dead_bytes, size_t *ended)
{
    SCOPED_RPC call;
    Pb__DryRunsStep *request = rpc_begin(&call, &proxy_api, &pb__dry_runs_step__descriptor);
    message_copy_fields(&pb__gc_progress__descriptor, FIELD_NEW(&call.arena, request, progress),
                        progress);
    for (size_t i = 0; i < count; i++)
        VALUE_ADD(&call.arena, request, supposed, field_borrow(keys[i]));
    TRY(link_call(store->link, &call));
    const Pb__DryRunsStep *reply = call.reply;
    if (!reply->progress || reply->n_dead_bytes > count)
        return rpc_bad_reply(&call);
    message_copy_fields(&pb__gc_progress__descriptor, progress, reply->progress);
    progress->supposed = (ProtobufCBinaryData){0};
    for (*ended = 0; *ended < reply->n_dead_bytes; ++*ended)
        dead_bytes[*ended] = reply->dead_bytes[*ended];
    return OK;
}

status admin_scrub_step(sherd_store *store, Pb__ScrubProgress *progress,
                        Pb__RebuildProgress *repair)
{
    SCOPED_RPC call;
    Pb__ScrubStep *request = rpc_begin(&call, &proxy_api, &pb__scrub_step__descriptor);
    message_copy_fields(&pb__scrub_progress__descriptor, FIELD_NEW(&call.arena, request, progress),
                        progress);
    message_copy_fields(&pb__rebuild_progress__descriptor, FIELD_NEW(&call.arena, request, repair),
                        repair);
    status code = link_call(store->link, &call);
    const Pb__ScrubStep *reply = call.reply;
    if (code != OK || !reply->progress || !reply->repair)
        return code == OK ? rpc_bad_reply(&call) : code;
    message_copy_fields(&pb__scrub_progress__descriptor, progress, reply->progress);
    message_copy_fields(&pb__rebuild_progress__descriptor, repair, reply->repair);
    return OK;
}

/* ---- Disks and settings ---- */

status admin_add_disk(sherd_store *store, const char *node, const char *path,
                      uint64_t capacity_bytes)
{
    SCOPED_RPC call;
    Pb__AddDiskRequest *request = rpc_begin(&call, &proxy_api, &pb__add_disk_request__descriptor);
    request->node = field_borrow_text(node ? node : "");
    request->path = field_borrow_text(path);
    request->capacity_bytes = capacity_bytes;
    return link_call(store->link, &call);
}

status admin_drain_disks(sherd_store *store, const struct disk_numbers *disks)
{
    SCOPED_RPC call;
    Pb__DrainDisksRequest *request =
        rpc_begin(&call, &proxy_api, &pb__drain_disks_request__descriptor);
    request->disks = disks->items;
    request->n_disks = disks->count;
    return link_call(store->link, &call);
}

status admin_remove_disks(sherd_store *store, const struct disk_numbers *disks, bool force)
{
    SCOPED_RPC call;
    Pb__RemoveDisksRequest *request =
        rpc_begin(&call, &proxy_api, &pb__remove_disks_request__descriptor);
    request->disks = disks->items;
    request->n_disks = disks->count;
    request->force = force;
    return link_call(store->link, &call);
}

void admin_suppose_gone(sherd_store *store, const struct disk_numbers *disks)
{
    store->supposed_gone = disks;
}

status admin_tune(sherd_store *store, const Pb__Tuning *changes)
{
    SCOPED_RPC call;
    message_copy_fields(&pb__tuning__descriptor,
                        rpc_begin(&call, &proxy_api, &pb__tuning__descriptor), changes);
    return link_call(store->link, &call);
}

status admin_order_driver(sherd_store *store, Pb__DriverOrder *order, Pb__DriverReports **reports)
{
    SCOPED_RPC call;
    env_random(&store->env, &order->id, sizeof order->id);
    rpc_begin(&call, &proxy_api, &pb__driver_order__descriptor);
    call.request = order;
    TRY(link_call(store->link, &call));
    return message_clone(call.reply, reports);
}

/* ---- Keys ---- */

status admin_set_passphrase(sherd_store *store, struct slice passphrase)
{
    SCOPED_RPC call;
    Pb__SetPassphraseRequest *request =
        rpc_begin(&call, &proxy_api, &pb__set_passphrase_request__descriptor);
    call.arena.is_secret = true;
    request->passphrase = field_borrow(passphrase);
    return link_call(store->link, &call);
}

bool admin_is_cluster(const sherd_store *store)
{
    return link_is_cluster(store->link);
}

const struct public_key *admin_proxy_key(const sherd_store *store)
{
    return link_proxy_key(store->link);
}

status admin_add_key(sherd_store *store, const struct grant *grant)
{
    SCOPED_RPC call;
    Pb__Grant *request = rpc_begin(&call, &proxy_api, &pb__grant__descriptor);
    grant_to_message(grant, &call.arena, request);
    return link_call(store->link, &call);
}

status admin_list_keys(sherd_store *store, struct grants *out)
{
    SCOPED_RPC call;
    rpc_begin(&call, &proxy_api, &pb__list_keys_request__descriptor);
    status code = link_call(store->link, &call);
    const Pb__ListKeysReply *reply = call.reply;
    for (size_t i = 0; code == OK && i < reply->n_grants; i++) {
        struct grant grant;
        if ((code = grant_from_message(reply->grants[i], &grant)) == OK)
            code = ARRAY_PUSH(out, grant);
    }
    return code;
}

status admin_revoke_key(sherd_store *store, const char *name)
{
    SCOPED_RPC call;
    Pb__RevokeKeyRequest *request =
        rpc_begin(&call, &proxy_api, &pb__revoke_key_request__descriptor);
    request->name = field_borrow_text(name);
    return link_call(store->link, &call);
}
