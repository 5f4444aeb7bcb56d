/* The calls with which an operator inspects and maintains the store, and manages its keys. */
#include "base/text/text.h"
#include "proxyd/admin/daemons.h"
#include "proxyd/admin/disks.h"
#include "proxyd/admin/gc.h"
#include "proxyd/admin/rebuild.h"
#include "proxyd/admin/report.h"
#include "proxyd/admin/reseal.h"
#include "proxyd/admin/scrub.h"
#include "proxyd/api/api_request.h"
#include "proxyd/api/driver_calls.h"
#include "proxyd/send_gc_calls.h"

#include <stdio.h>
#include <stdlib.h>

static status serve_status(struct api_request *in)
{
    const Pb__StatusRequest *request = in->call->request;
    return proxy_status(in->proxy, request->timeout_seconds, in->arena, in->call->reply);
}

/* ---- Long work ---- */

/* A step edits the progress that it was sent, and sends that back. */
static void *reply_with_request(struct api_request *in)
{
    return in->call->reply = in->call->request;
}

static status serve_scrub(struct api_request *in)
{
    Pb__ScrubStep *step = reply_with_request(in);
    return step->progress && step->repair
               ? proxy_scrub_step(in->proxy, step->progress, step->repair)
               : field_out_of_range();
}

static status serve_rebuild(struct api_request *in)
{
    Pb__RebuildProgress *progress = reply_with_request(in);
    progress->scope = MIN(progress->scope, REBUILD_ALL);
    return proxy_rebuild_step(in->proxy, progress);
}

static status serve_collect(struct api_request *in)
{
    Pb__GcProgress *progress = reply_with_request(in);
    if (progress->task > GC_BASES || progress->stage > GC_DONE ||
        progress->supposed.len > ROOT_MAX_KEY_BYTES)
        return error_new(ERR_NEWER, "this kind of collection needs a newer Sherd");
    return proxy_gc_step(in->proxy, progress);
}

static status serve_dry_runs(struct api_request *in)
{
    const Pb__DryRunsStep *request = in->call->request;
    if (!request->progress || request->progress->stage >= GC_RECLAIMING)
        return field_out_of_range();
    for (size_t i = 0; i < request->n_supposed; i++)
        if (request->supposed[i].len > ROOT_MAX_KEY_BYTES)
            return field_out_of_range();
    return proxy_dry_runs_step(in->proxy, request, in->arena, in->call->reply);
}

static status serve_reseal(struct api_request *in)
{
    Pb__ResealProgress *progress = reply_with_request(in);
    if (progress->stage > RESEAL_DONE)
        return error_new(ERR_NEWER, "this stage of resealing needs a newer Sherd");
    return proxy_reseal_step(in->proxy, progress);
}

/* ---- Disks and settings ---- */

static status serve_add_disk(struct api_request *in)
{
    const Pb__AddDiskRequest *request = in->call->request;
    char path[PATH_MAX], node[PATH_MAX];
    if (!field_copy_text(path, sizeof path, request->path) ||
        !field_copy_text(node, sizeof node, request->node) || path[0] != '/')
        return error_new(ERR_INVALID, "name a disk by an absolute path of under %d bytes",
                         PATH_MAX);
    TRY(proxy_add_disk(in->proxy, node, path, request->capacity_bytes));
    env_log(in->proxy->env, LOG_INFO, "'%s' added the disk '%s'", in->grant.name, path);
    return OK;
}

static status serve_drain_disks(struct api_request *in)
{
    const Pb__DrainDisksRequest *request = in->call->request;
    TRY(proxy_drain_disks(in->proxy, &(struct disk_numbers){request->disks, request->n_disks, 0}));
    env_log(in->proxy->env, LOG_INFO, "'%s' began to drain %zu disk(s)", in->grant.name,
            request->n_disks);
    return OK;
}

static status serve_remove_disks(struct api_request *in)
{
    const Pb__RemoveDisksRequest *request = in->call->request;
    TRY(proxy_remove_disks(in->proxy, &(struct disk_numbers){request->disks, request->n_disks, 0},
                           request->force));
    env_log(in->proxy->env, LOG_INFO, "'%s' removed %zu disk(s)", in->grant.name, request->n_disks);
    return OK;
}

static status serve_remove_proxy(struct api_request *in)
{
    const Pb__RemoveProxyRequest *request = in->call->request;
    char name[PATH_MAX];
    if (!in->proxy->daemons)
        return error_new(ERR_INVALID, "a local store has no proxies");
    if (!field_copy_text(name, sizeof name, request->name))
        return field_out_of_range();
    TRY(daemons_remove_proxy(in->proxy->daemons, name));
    env_log(in->proxy->env, LOG_INFO, "'%s' removed the proxy %s", in->grant.name, name);
    return OK;
}

static status serve_tune(struct api_request *in)
{
    return proxy_tune(in->proxy, in->call->request);
}

/* ---- Keys ---- */

/* Writes "ACTION 'NAME'" to this process's log and to the store's. `name` may be empty. */
static void log_event(const struct api_request *in, const char *action, const char *name)
{
    struct author author;
    Pb__AddMarkReply outcome;
    char text[ROOT_MAX_KEY_BYTES];
    (void)snprintf(text, sizeof text, *name ? "%s '%s'" : "%s%s", action, name);
    struct mark mark = {MARK_EVENT, .who = request_author(in, &author), .key = text_slice(text)};
    env_log(in->proxy->env, LOG_INFO, "'%s' %s", author.text, text);
    if (proxy_mark(in->proxy, &mark, &outcome) != OK)
        env_log(in->proxy->env, LOG_WARNING, "that is missing from the store's log: %s",
                error_message());
}

static status serve_set_passphrase(struct api_request *in)
{
    const Pb__SetPassphraseRequest *request = in->call->request;
    if (request->passphrase.len > PASSPHRASE_MAX_BYTES)
        return error_new(ERR_INVALID, "a passphrase has at most %d bytes", PASSPHRASE_MAX_BYTES);
    TRY(proxy_set_passphrase(in->proxy, slice_of_field(request->passphrase)));
    log_event(in, "changed the passphrase", "");
    return OK;
}

static status check_client_keys(const struct api_request *in)
{
    return in->api->client_keys
               ? OK
               : error_new(ERR_INVALID, "keys are for a cluster; a local store has its passphrase");
}

static status serve_add_key(struct api_request *in)
{
    struct grant grant;
    TRY(check_client_keys(in));
    TRY(grant_from_message(in->call->request, &grant));
    TRY(client_keys_add(in->api->client_keys, &grant));
    log_event(in, "added the key", grant.name);
    return OK;
}

static status serve_list_keys(struct api_request *in)
{
    Pb__ListKeysReply *reply = in->call->reply;
    struct grants grants = {0};
    TRY(check_client_keys(in));
    status code = client_keys_list(in->api->client_keys, &grants);
    for (size_t i = 0; code == OK && i < grants.count; i++)
        grant_to_message(&grants.items[i], in->arena, ROW_ADD(in->arena, reply, grants));
    free(grants.items);
    return code;
}

static status serve_revoke_key(struct api_request *in)
{
    const Pb__RevokeKeyRequest *request = in->call->request;
    char name[GRANT_MAX_TEXT_BYTES + 1];
    TRY(check_client_keys(in));
    if (!field_copy_text(name, sizeof name, request->name))
        return error_new(ERR_INVALID, "a key's name has at most %d bytes", GRANT_MAX_TEXT_BYTES);
    TRY(client_keys_revoke(in->api->client_keys, name));
    log_event(in, "revoked the key", name);
    return OK;
}

const struct api_handler operator_handlers[] = {
    {&pb__status_request__descriptor, serve_status, "see the status", ANYONE, WRITES},
    {&pb__scrub_step__descriptor, serve_scrub, "scrub", ADMINS, WRITES},
    {&pb__rebuild_progress__descriptor, serve_rebuild, "rebuild", ADMINS, WRITES},
    {&pb__gc_progress__descriptor, serve_collect, "collect", ADMINS, WRITES},
    {&pb__dry_runs_step__descriptor, serve_dry_runs, "collect", ADMINS, WRITES},
    {&pb__reseal_progress__descriptor, serve_reseal, "reseal", ADMINS, WRITES},
    {&pb__add_disk_request__descriptor, serve_add_disk, "add disks", ADMINS, WRITES},
    {&pb__drain_disks_request__descriptor, serve_drain_disks, "drain disks", ADMINS, WRITES},
    {&pb__remove_disks_request__descriptor, serve_remove_disks, "remove disks", ADMINS, WRITES},
    {&pb__remove_proxy_request__descriptor, serve_remove_proxy, "remove proxies", ADMINS, WRITES},
    {&pb__tuning__descriptor, serve_tune, "change settings", ADMINS, WRITES},
    {&pb__set_passphrase_request__descriptor, serve_set_passphrase, "change the passphrase", ADMINS,
     WRITES},
    {&pb__grant__descriptor, serve_add_key, "add keys", ADMINS, WRITES},
    {&pb__list_keys_request__descriptor, serve_list_keys, "list keys", ADMINS, WRITES},
    {&pb__revoke_key_request__descriptor, serve_revoke_key, "revoke keys", ADMINS, WRITES},
    {&pb__driver_order__descriptor, serve_driver_order, "manage drivers", ADMINS, WRITES},
    {0},
};
