/* The calls that delete and lock roots, and that read the store's log of who did so. */
#include "base/text/units.h"
#include "proxyd/api/api_request.h"
#include "proxyd/read/root_check.h"
#include "proxyd/send_gc_calls.h"

static status make_mark(struct api_request *in, struct mark mark, Pb__AddMarkReply *outcome)
{
    struct author author;
    TRY(authorize_root_key(&in->grant, mark.key));
    mark.who = request_author(in, &author);
    TRY(proxy_mark(in->proxy, &mark, outcome));
    if (outcome->result == ERR_MISSING)
        return error_new(ERR_MISSING, "no root has this key");
    if (outcome->result == OK)
        env_log(in->proxy->env, LOG_INFO, "'%s' %s a root of '%.*s'", author.text,
                mark.kind == MARK_DELETION        ? "deleted"
                : mark.kind == MARK_LOST_DELETION ? "deleted, in spite of its lock,"
                                                  : "locked",
                (int)mark.key.size, (const char *)mark.key.data);
    return OK;
}

static status delete_root(struct api_request *in, struct slice key)
{
    Pb__AddMarkReply outcome;
    TRY(make_mark(in, (struct mark){MARK_DELETION, .key = key}, &outcome));
    return outcome.result == OK ? OK
                                : error_new(ERR_REFUSED, "it is locked until %s",
                                            time_format_rfc3339(outcome.until_seconds, 0).text);
}

static status serve_delete_root(struct api_request *in)
{
    const Pb__DeleteRootRequest *request = in->call->request;
    return delete_root(in, slice_of_field(request->key));
}

struct root_deletions {
    struct api_request *in;
    struct error *outcomes;
};

static status delete_one(void *context, size_t index)
{
    const struct root_deletions *deletions = context;
    const Pb__DeleteRootsRequest *request = deletions->in->call->request;
    status code = delete_root(deletions->in, slice_of_field(request->keys[index]));
    deletions->outcomes[index] = (struct error){0};
    error_keep(&deletions->outcomes[index], code);
    /* The client repeats the whole call then, which is harmless. */
    return code == ERR_UNAVAILABLE || code == ERR_STOPPING ? code : OK;
}

static status serve_delete_roots(struct api_request *in)
{
    const Pb__DeleteRootsRequest *request = in->call->request;
    Pb__DeleteRootsReply *reply = in->call->reply;
    if (request->n_keys > CHANGE_ROOTS)
        return error_new(ERR_INVALID, "this call takes at most %d keys", CHANGE_ROOTS);
    struct root_deletions deletions = {
        in, arena_allocate(in->arena, request->n_keys * sizeof(struct error))};
    TRY(arena_status(in->arena));
    TRY(proxy_fan_out(in->proxy, request->n_keys, delete_one, &deletions));
    for (size_t i = 0; i < request->n_keys; i++) {
        Pb__DeleteRootsReply__Row *row = ROW_ADD(in->arena, reply, roots);
        row->result = deletions.outcomes[i].code;
        if (row->result != OK)
            row->reason = field_borrow_text(deletions.outcomes[i].message);
    }
    return OK;
}

static status serve_delete_lost_root(struct api_request *in)
{
    const Pb__DeleteLostRootRequest *request = in->call->request;
    struct slice key = slice_of_field(request->key);
    Pb__AddMarkReply outcome;
    TRY(authorize_root_key(&in->grant, key));
    status code = proxy_confirm_root_lost(in->proxy, key);
    if (request->is_dry_run || (code != OK && code != ERR_MISSING))
        return code;
    /* If the root is gone, this call may be a repeat. */
    return code == OK ? make_mark(in, (struct mark){MARK_LOST_DELETION, .key = key}, &outcome)
                      : delete_root(in, key);
}

static status retain_root(struct api_request *in, struct slice key, int64_t until_seconds)
{
    Pb__AddMarkReply outcome;
    TRY(authorize_lock(&in->grant, until_seconds, env_wall_ns(in->proxy->env) / SECOND_NS));
    TRY(make_mark(in,
                  (struct mark){in->grant.role == ROLE_ADMIN ? MARK_LOCK : MARK_LOCK_NEW,
                                .until_seconds = until_seconds, .key = key},
                  &outcome));
    if (outcome.result == ERR_EXISTS)
        return error_new(ERR_REFUSED, "'%s' is a %s key, and locks only what it is about to write",
                         in->grant.name, role_name(in->grant.role));
    return outcome.result == OK
               ? OK
               : error_new(ERR_REFUSED, "it is locked until %s, and a lock is only ever extended",
                           time_format_rfc3339(outcome.until_seconds, 0).text);
}

static status serve_retain_root(struct api_request *in)
{
    const Pb__RetainRootRequest *request = in->call->request;
    return retain_root(in, slice_of_field(request->key), request->until_seconds);
}

status request_extend_lock(struct api_request *in, struct slice key, int64_t until_seconds)
{
    int64_t locked_until;
    TRY(authorize_root_key(&in->grant, key));
    TRY(proxy_find_lock(in->proxy, key, &locked_until));
    return locked_until < until_seconds ? retain_root(in, key, until_seconds) : OK;
}

static status serve_get_retention(struct api_request *in)
{
    const Pb__GetRetentionRequest *request = in->call->request;
    Pb__GetRetentionReply *reply = in->call->reply;
    TRY(authorize_root_key(&in->grant, slice_of_field(request->key)));
    return proxy_find_lock(in->proxy, slice_of_field(request->key), &reply->until_seconds);
}

static status serve_read_store_log(struct api_request *in)
{
    return proxy_read_log(in->proxy, in->call->request, in->arena, in->call->reply);
}

const struct api_handler retention_handlers[] = {
    {&pb__delete_root_request__descriptor, serve_delete_root, "delete", ADMINS, WRITES},
    {&pb__delete_roots_request__descriptor, serve_delete_roots, "delete", ADMINS, WRITES},
    {&pb__delete_lost_root_request__descriptor, serve_delete_lost_root, "delete", ADMINS, WRITES},
    {&pb__retain_root_request__descriptor, serve_retain_root, "lock", WRITERS, WRITES},
    {&pb__get_retention_request__descriptor, serve_get_retention, "list", ANYONE, READS},
    {&pb__read_store_log_request__descriptor, serve_read_store_log, "read the log", ADMINS, WRITES},
    {0},
};
