/* Deleting and locking roots, and collecting. */
#include "client/admin.h"
#include "client/private.h"

/* Begins the call and makes it. The caller ends it. */
static status make(struct proxy_call *call, sherd_store *store, Pb__ProxyCall kind,
                   struct slice key, int64_t until_seconds)
{
    call_begin(call, kind);
    TRY(root_key_check(key));
    call->request.key = field_borrow(key);
    call->request.until_seconds = until_seconds;
    return call_make(call, store->link);
}

sherd_status sherd_root_delete(sherd_store *store, const void *key, size_t key_size)
{
    struct proxy_call call;
    return call_end(&call, make(&call, store, PB__PROXY_CALL__PROXY_DELETE_ROOT,
                                (struct slice){key, key_size}, 0));
}

sherd_status sherd_root_retain(sherd_store *store, const void *key, size_t key_size,
                               int64_t until_seconds)
{
    struct proxy_call call;
    return call_end(&call, make(&call, store, PB__PROXY_CALL__PROXY_RETAIN_ROOT,
                                (struct slice){key, key_size}, until_seconds));
}

sherd_status sherd_root_retained_until(sherd_store *store, const void *key, size_t key_size,
                                       int64_t *until_seconds)
{
    struct proxy_call call;
    status code =
        make(&call, store, PB__PROXY_CALL__PROXY_FIND_LOCK, (struct slice){key, key_size}, 0);
    *until_seconds = code == OK ? call.reply->until_seconds : 0;
    return call_end(&call, code);
}

status admin_gc_step(sherd_store *store, struct gc_progress *progress)
{
    struct proxy_call call;
    struct buffer detail = {0};
    call_begin(&call, PB__PROXY_CALL__PROXY_GC_STEP);
    status code = gc_progress_encode(progress, &detail);
    call.request.detail = field_borrow(buffer_slice(&detail));
    if (code == OK)
        code = call_make(&call, store->link);
    if (code == OK)
        code = gc_progress_decode(slice_of_field(call.reply->detail), progress);
    buffer_free(&detail);
    return call_end(&call, code);
}

status admin_read_log(sherd_store *store, struct buffer *marks)
{
    struct buffer next = {0};
    status code;
    do {
        struct proxy_call call;
        call_begin(&call, PB__PROXY_CALL__PROXY_READ_LOG);
        call.request.start = field_borrow(buffer_slice(&next));
        if ((code = call_make(&call, store->link)) == OK) {
            buffer_clear(&next);
            buffer_put(&next, call.reply->next.data, call.reply->next.len);
            buffer_put(marks, call.reply->list.data, call.reply->list.len);
            code = next.failed ? error_memory() : buffer_status(marks);
        }
        code = call_end(&call, code);
    } while (code == OK && next.size);
    buffer_free(&next);
    return code;
}
