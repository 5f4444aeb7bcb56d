#include "client/admin.h"

#include "base/text.h"
#include "client/private.h"
#include "proxyd/local_store.h"

status admin_init(const struct env *env, const char *folder, const struct store_settings *settings)
{
    return local_store_create(env, folder, settings);
}

/* Begins the call and makes it. The caller ends it. */
static status make(struct call *call, sherd_store *store, Pb__ProxyCall kind, struct slice detail)
{
    call_begin(call, kind);
    call->request.detail = field_borrow(detail);
    return call_make(call, store->link);
}

static status tell(sherd_store *store, Pb__ProxyCall kind, struct slice detail)
{
    struct call call;
    return call_end(&call, make(&call, store, kind, detail));
}

status admin_status(sherd_store *store, struct store_report *report)
{
    struct call call;
    *report = (struct store_report){0};
    status code = make(&call, store, PB__PROXY_CALL__PROXY_STATUS, (struct slice){0});
    if (code == OK)
        code = store_report_decode(slice_of_field(call.reply->detail), report);
    return call_end(&call, code);
}

status admin_scrub_step(sherd_store *store, struct scrub_progress *progress)
{
    struct call call = {0};
    struct buffer detail = {0};
    status code = scrub_progress_encode(progress, &detail);
    if (code == OK)
        code = make(&call, store, PB__PROXY_CALL__PROXY_SCRUB_STEP, buffer_slice(&detail));
    if (code == OK)
        code = scrub_progress_decode(slice_of_field(call.reply->detail), progress);
    buffer_free(&detail);
    return call_end(&call, code);
}

status admin_set_passphrase(sherd_store *store, struct slice passphrase)
{
    return tell(store, PB__PROXY_CALL__PROXY_SET_PASSPHRASE, passphrase);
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
    status code = grant_encode(grant, &detail);
    if (code == OK)
        code = tell(store, PB__PROXY_CALL__PROXY_ADD_KEY, buffer_slice(&detail));
    buffer_free(&detail);
    return code;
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
    struct call call;
    status code = make(&call, store, PB__PROXY_CALL__PROXY_LIST_KEYS, (struct slice){0});
    return call_end(&call, code == OK ? take_grants(call_rows(&call), out) : code);
}

status admin_revoke_key(sherd_store *store, const char *name)
{
    return tell(store, PB__PROXY_CALL__PROXY_REVOKE_KEY, text_slice(name));
}
