#include "client/admin.h"

#include "base/text/text.h"
#include "client/private.h"
#include "local/local_store.h"

status admin_init(const struct env *env, const char *folder, const struct store_settings *settings)
{
    return local_store_create(env, folder, settings);
}

/* Begins the call and makes it. The caller ends it. */
static status make(struct proxy_call *call, sherd_store *store, Pb__ProxyCall kind,
                   struct slice detail)
{
    call_begin(call, kind);
    call->request.detail = field_borrow(detail);
    return call_make(call, store->link);
}

static status tell(sherd_store *store, Pb__ProxyCall kind, struct slice detail)
{
    struct proxy_call call;
    return call_end(&call, make(&call, store, kind, detail));
}

status admin_status(sherd_store *store, struct store_report *report)
{
    struct proxy_call call;
    *report = (struct store_report){0};
    status code = make(&call, store, PB__PROXY_CALL__PROXY_STATUS, (struct slice){0});
    if (code == OK)
        code = store_report_decode(slice_of_field(call.reply->detail), report);
    return call_end(&call, code);
}

sherd_status sherd_store_space(sherd_store *store, uint64_t *total_bytes, uint64_t *free_bytes)
{
    struct store_report report;
    status code = admin_status(store, &report);
    unsigned width = sherd_store_width(store), data = width - sherd_store_redundancy(store);
    *total_bytes = *free_bytes = 0;
    for (size_t i = 0; code == OK && i < report.disk_count; i++) {
        const struct disk_report *disk = &report.disks[i];
        uint64_t left = disk->capacity_bytes - MIN(disk->used_bytes, disk->capacity_bytes);
        *total_bytes += disk->capacity_bytes / width * data;
        *free_bytes += disk->state == CONDITION_OK ? left / width * data : 0;
    }
    store_report_free(&report);
    return code;
}

status admin_scrub_step(sherd_store *store, struct scrub_progress *progress)
{
    struct proxy_call call = {0};
    struct buffer detail = {0};
    status code = scrub_progress_encode(progress, &detail);
    if (code == OK)
        code = make(&call, store, PB__PROXY_CALL__PROXY_SCRUB_STEP, buffer_slice(&detail));
    if (code == OK)
        code = scrub_progress_decode(slice_of_field(call.reply->detail), progress);
    buffer_free(&detail);
    return call_end(&call, code);
}

status admin_rebuild_step(sherd_store *store, struct rebuild_progress *progress)
{
    struct proxy_call call = {0};
    struct buffer detail = {0};
    status code = rebuild_progress_encode(progress, &detail);
    if (code == OK)
        code = make(&call, store, PB__PROXY_CALL__PROXY_REBUILD_STEP, buffer_slice(&detail));
    if (code == OK)
        code = rebuild_progress_decode(slice_of_field(call.reply->detail), progress);
    buffer_free(&detail);
    return call_end(&call, code);
}

/* Tells what `encoded` says was put in `detail`, and frees that. */
static status tell_encoded(sherd_store *store, Pb__ProxyCall kind, status encoded,
                           struct buffer *detail)
{
    status code = encoded == OK ? tell(store, kind, buffer_slice(detail)) : encoded;
    buffer_free(detail);
    return code;
}

status admin_add_disk(sherd_store *store, const char *node, const char *path,
                      uint64_t capacity_bytes)
{
    Pb__NewDisk disk = PB__NEW_DISK__INIT;
    disk.node = field_borrow_text(node ? node : "");
    disk.path = field_borrow_text(path);
    disk.capacity_bytes = capacity_bytes;
    struct buffer detail = {0};
    return tell_encoded(store, PB__PROXY_CALL__PROXY_ADD_DISK, message_pack(&disk.base, &detail),
                        &detail);
}

static status tell_of_disks(sherd_store *store, Pb__ProxyCall kind,
                            const struct disk_numbers *disks, bool force)
{
    struct proxy_call call;
    call_begin(&call, kind);
    call.request.disks = disks->items;
    call.request.n_disks = disks->count;
    call.request.force = force;
    return call_end(&call, call_make(&call, store->link));
}

status admin_drain_disks(sherd_store *store, const struct disk_numbers *disks)
{
    return tell_of_disks(store, PB__PROXY_CALL__PROXY_DRAIN_DISKS, disks, false);
}

status admin_remove_disks(sherd_store *store, const struct disk_numbers *disks, bool force)
{
    return tell_of_disks(store, PB__PROXY_CALL__PROXY_REMOVE_DISKS, disks, force);
}

void admin_suppose_gone(sherd_store *store, const struct disk_numbers *disks)
{
    store->supposed_gone = disks;
}

status admin_tune(sherd_store *store, const struct tuning *changes)
{
    struct buffer detail = {0};
    return tell_encoded(store, PB__PROXY_CALL__PROXY_TUNE, tuning_encode(changes, &detail),
                        &detail);
}

static status take_shares(struct cursor rows, uint64_t (*bytes)[STEP_COUNT], size_t disk_count)
{
    while (rows.left && !rows.failed) {
        uint64_t disk = cursor_varint(&rows), step = cursor_bounded(&rows, STEP_NONE);
        uint64_t share = cursor_varint(&rows);
        if (!rows.failed && disk < disk_count)
            bytes[disk][step] += share;
    }
    return rows_status(&rows);
}

status admin_locate(sherd_store *store, sherd_batch *batch, uint64_t (*bytes)[STEP_COUNT],
                    size_t disk_count)
{
    for (size_t first = 0; first < batch->items.count; first += ASK_ADDRESSES) {
        struct proxy_call call;
        call_begin(&call, PB__PROXY_CALL__PROXY_LOCATE);
        for (size_t i = first; i < MIN(first + ASK_ADDRESSES, batch->items.count); i++)
            address_put_with_ticket(store, &batch->addresses.items[i], &call.list);
        status code = call_make(&call, store->link);
        TRY(call_end(&call, code == OK ? take_shares(call_rows(&call), bytes, disk_count) : code));
    }
    return OK;
}

status admin_set_passphrase(sherd_store *store, struct slice passphrase)
{
    return tell(store, PB__PROXY_CALL__PROXY_SET_PASSPHRASE, passphrase);
}

status admin_reseal_step(sherd_store *store, struct reseal_progress *progress)
{
    struct proxy_call call = {0};
    struct buffer detail = {0};
    status code = reseal_progress_encode(progress, &detail);
    if (code == OK)
        code = make(&call, store, PB__PROXY_CALL__PROXY_RESEAL_STEP, buffer_slice(&detail));
    if (code == OK)
        code = reseal_progress_decode(slice_of_field(call.reply->detail), progress);
    buffer_free(&detail);
    return call_end(&call, code);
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
    struct buffer detail = {0};
    return tell_encoded(store, PB__PROXY_CALL__PROXY_ADD_KEY, grant_encode(grant, &detail),
                        &detail);
}

static status take_grants(struct cursor rows, struct grants *out)
{
    while (rows.left) {
        struct grant grant;
        struct slice row = cursor_sized(&rows);
        TRY(rows_status(&rows));
        TRY(grant_decode(row, &grant));
        TRY(ARRAY_PUSH(out, grant));
    }
    return OK;
}

status admin_list_keys(sherd_store *store, struct grants *out)
{
    struct proxy_call call;
    status code = make(&call, store, PB__PROXY_CALL__PROXY_LIST_KEYS, (struct slice){0});
    return call_end(&call, code == OK ? take_grants(call_rows(&call), out) : code);
}

status admin_revoke_key(sherd_store *store, const char *name)
{
    return tell(store, PB__PROXY_CALL__PROXY_REVOKE_KEY, text_slice(name));
}
