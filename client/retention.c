/* The public calls that delete a root, lock it against deletion, and ask about its lock. */
#include "client/admin.h"
#include "client/store.h"

sherd_status sherd_root_delete(sherd_store *store, const void *key, size_t key_size)
{
    TRY(root_key_check((struct slice){key, key_size}));
    SCOPED_RPC call;
    Pb__DeleteRootRequest *request =
        rpc_begin(&call, &proxy_api, &pb__delete_root_request__descriptor);
    request->key = field_borrow((struct slice){key, key_size});
    return link_call(store->link, &call);
}

status admin_delete_lost_root(sherd_store *store, struct slice key, bool is_dry_run)
{
    SCOPED_RPC call;
    Pb__DeleteLostRootRequest *request =
        rpc_begin(&call, &proxy_api, &pb__delete_lost_root_request__descriptor);
    request->key = field_borrow(key);
    request->is_dry_run = is_dry_run;
    return link_call(store->link, &call);
}

sherd_status sherd_root_retain(sherd_store *store, const void *key, size_t key_size,
                               int64_t until_seconds)
{
    TRY(root_key_check((struct slice){key, key_size}));
    SCOPED_RPC call;
    Pb__RetainRootRequest *request =
        rpc_begin(&call, &proxy_api, &pb__retain_root_request__descriptor);
    request->key = field_borrow((struct slice){key, key_size});
    request->until_seconds = until_seconds;
    return link_call(store->link, &call);
}

sherd_status sherd_root_retained_until(sherd_store *store, const void *key, size_t key_size,
                                       int64_t *until_seconds)
{
    *until_seconds = 0;
    TRY(root_key_check((struct slice){key, key_size}));
    SCOPED_RPC call;
    Pb__GetRetentionRequest *request =
        rpc_begin(&call, &proxy_api, &pb__get_retention_request__descriptor);
    request->key = field_borrow((struct slice){key, key_size});
    status code = link_call(store->link, &call);
    const Pb__GetRetentionReply *reply = call.reply;
    *until_seconds = reply->until_seconds;
    return code;
}
