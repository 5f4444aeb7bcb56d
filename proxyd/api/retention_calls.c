/* The calls that delete and lock roots, and that read the store's log of who did so. */
#include "base/text/units.h"
#include "proxyd/api/api_request.h"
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
                mark.kind == MARK_DELETION ? "deleted" : "locked", (int)mark.key.size,
                (const char *)mark.key.data);
    return OK;
}

static status serve_delete_root(struct api_request *in)
{
    const Pb__DeleteRootRequest *request = in->call->request;
    Pb__AddMarkReply outcome;
    TRY(make_mark(in, (struct mark){MARK_DELETION, .key = slice_of_field(request->key)}, &outcome));
    return outcome.result == OK ? OK
                                : error_new(ERR_REFUSED, "it is locked until %s",
                                            time_format_rfc3339(outcome.until_seconds, 0).text);
}

static status serve_retain_root(struct api_request *in)
{
    const Pb__RetainRootRequest *request = in->call->request;
    Pb__AddMarkReply outcome;
    int64_t until_seconds = request->until_seconds;
    TRY(authorize_lock(&in->grant, until_seconds, env_wall_ns(in->proxy->env) / SECOND_NS));
    TRY(make_mark(in,
                  (struct mark){in->grant.role == ROLE_ADMIN ? MARK_LOCK : MARK_LOCK_NEW,
                                .until_seconds = until_seconds,
                                .key = slice_of_field(request->key)},
                  &outcome));
    if (outcome.result == ERR_EXISTS)
        return error_new(ERR_REFUSED, "'%s' is a %s key, and locks only what it is about to write",
                         in->grant.name, role_name(in->grant.role));
    return outcome.result == OK
               ? OK
               : error_new(ERR_REFUSED, "it is locked until %s, and a lock is only ever extended",
                           time_format_rfc3339(outcome.until_seconds, 0).text);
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
    {&pb__retain_root_request__descriptor, serve_retain_root, "lock", WRITERS, WRITES},
    {&pb__get_retention_request__descriptor, serve_get_retention, "list", ANYONE, READS},
    {&pb__read_store_log_request__descriptor, serve_read_store_log, "read the log", ADMINS, WRITES},
    {0},
};
