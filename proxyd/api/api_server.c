#include "proxyd/api/api_private.h"

#include "base/text/text.h"
#include "proxyd/auth/system_roots.h"

#include <stdlib.h>
#include <string.h>

enum {
    CALLS_PER_CONNECTION = 8,
    /* Who may make a call, besides an admin. */
    ADMINS = 0,
    WRITERS = 1 << ROLE_WRITE | 1 << ROLE_SITE,
    READERS = 1 << ROLE_READ | 1 << ROLE_SITE,
    ANYONE = WRITERS | READERS
};

static const int64_t expiry_pause_ns = SECOND_NS;
static const int64_t refresh_pause_ns = SECOND_NS;

static status serve_close_job(struct visit *visit)
{
    (void)visit;
    return OK;
}

static const struct servant {
    status (*serve)(struct visit *visit);
    const char *deed;
    unsigned roles;
    bool in_job;
} servants[] = {
    [PB__PROXY_CALL__PROXY_HELLO] = {serve_hello, "connect", ANYONE, false},
    [PB__PROXY_CALL__PROXY_READ] = {serve_read, "read", READERS, false},
    [PB__PROXY_CALL__PROXY_READ_ROOT] = {serve_read_root, "read", READERS, false},
    [PB__PROXY_CALL__PROXY_READ_ROOT_HEADER] = {serve_read_root_header, "list", ANYONE, false},
    [PB__PROXY_CALL__PROXY_CHECK] = {serve_check, "check blocks", ANYONE, false},
    [PB__PROXY_CALL__PROXY_LIST_ROOTS] = {serve_list_roots, "list", ANYONE, false},
    [PB__PROXY_CALL__PROXY_LOCATE] = {serve_locate, "locate blocks", READERS, false},
    [PB__PROXY_CALL__PROXY_ECHO] = {serve_echo, "measure the link", READERS, false},
    [PB__PROXY_CALL__PROXY_RECONCILE] = {serve_reconcile, "sync", READERS, false},
    [PB__PROXY_CALL__PROXY_OPEN_JOB] = {serve_open_job, "write", WRITERS, false},
    [PB__PROXY_CALL__PROXY_CLOSE_JOB] = {serve_close_job, "write", WRITERS, true},
    [PB__PROXY_CALL__PROXY_ASK] = {serve_ask, "write", WRITERS, true},
    [PB__PROXY_CALL__PROXY_PUT] = {serve_put, "write", WRITERS, true},
    [PB__PROXY_CALL__PROXY_FLUSH] = {serve_flush, "write", WRITERS, true},
    [PB__PROXY_CALL__PROXY_PUT_ROOT] = {serve_put_root, "write", WRITERS, true},
    [PB__PROXY_CALL__PROXY_RENEW] = {serve_renew, "write", WRITERS, true},
    [PB__PROXY_CALL__PROXY_CHECKPOINT] = {serve_checkpoint, "write", WRITERS, true},
    [PB__PROXY_CALL__PROXY_RETAIN_ROOT] = {serve_retain_root, "lock", WRITERS, false},
    [PB__PROXY_CALL__PROXY_FIND_LOCK] = {serve_find_lock, "list", ANYONE, false},
    [PB__PROXY_CALL__PROXY_DELETE_ROOT] = {serve_delete_root, "delete", ADMINS, false},
    [PB__PROXY_CALL__PROXY_GC_STEP] = {serve_gc_step, "collect", ADMINS, false},
    [PB__PROXY_CALL__PROXY_READ_LOG] = {serve_read_log, "read the log", ADMINS, false},
    [PB__PROXY_CALL__PROXY_STATUS] = {serve_status, "see the status", ANYONE, false},
    [PB__PROXY_CALL__PROXY_SCRUB_STEP] = {serve_scrub_step, "scrub", ADMINS, false},
    [PB__PROXY_CALL__PROXY_SET_PASSPHRASE] = {serve_set_passphrase, "change the passphrase", ADMINS,
                                              false},
    [PB__PROXY_CALL__PROXY_RESEAL_STEP] = {serve_reseal_step, "reseal", ADMINS, false},
    [PB__PROXY_CALL__PROXY_ADD_KEY] = {serve_add_key, "add keys", ADMINS, false},
    [PB__PROXY_CALL__PROXY_LIST_KEYS] = {serve_list_keys, "list keys", ADMINS, false},
    [PB__PROXY_CALL__PROXY_REVOKE_KEY] = {serve_revoke_key, "revoke keys", ADMINS, false},
    [PB__PROXY_CALL__PROXY_DRIVER] = {serve_driver, "manage drivers", ADMINS, false},
    [PB__PROXY_CALL__PROXY_REBUILD_STEP] = {serve_rebuild_step, "rebuild", ADMINS, false},
    [PB__PROXY_CALL__PROXY_ADD_DISK] = {serve_add_disk, "add disks", ADMINS, false},
    [PB__PROXY_CALL__PROXY_DRAIN_DISKS] = {serve_drain_disks, "drain disks", ADMINS, false},
    [PB__PROXY_CALL__PROXY_REMOVE_DISKS] = {serve_remove_disks, "remove disks", ADMINS, false},
    [PB__PROXY_CALL__PROXY_TUNE] = {serve_tune, "change settings", ADMINS, false},
};

static struct api_server *api_of(struct service *service)
{
    return CONTAINER_OF(service, struct api_server, service);
}

static status identity_of_seal(struct slice first_seal, struct identity *out)
{
    return identity_derive(first_seal, "sherd proxy key 1", out);
}

status proxy_identity(const struct keyring *keyring, struct identity *out)
{
    return identity_of_seal((struct slice){keyring->seals[0], SECRET_BYTES}, out);
}

/* An old passphrase and an old label give our own key too. */
static bool is_trusted(const struct api_server *api, const struct public_key *caller)
{
    return !caller ||
           (!api->proxy->is_cluster && public_key_is(&api->own_key, public_key_slice(caller)));
}

static status identify(struct api_server *api, const struct public_key *caller, bool look_again,
                       struct grant *out)
{
    *out = (struct grant){.role = ROLE_ADMIN, .name = "the passphrase"};
    if (is_trusted(api, caller))
        return OK;
    return api->client_keys ? client_keys_find(api->client_keys, caller, look_again, out)
                            : error_new(ERR_REFUSED, "a local store takes no client keys");
}

static status admit(struct service *service, const struct public_key *caller)
{
    struct api_server *api = api_of(service);
    struct grant grant;
    uint32_t newest_key;
    /* A proxy that lacks a key fails every call, and only a reply can say why. */
    if (keys_update(api->proxy->keys, &newest_key) != OK)
        return OK;
    return identify(api, caller, true, &grant);
}

status visit_check_key(const struct visit *visit)
{
    struct slice key = slice_of_field(visit->request->key);
    TRY(root_key_check(key));
    if (is_system_root_key(key))
        return error_new(ERR_REFUSED, "such search keys are the store's own");
    if (!slice_starts_with(key, text_slice(visit->grant.prefix)))
        return error_new(ERR_REFUSED, "the key '%s' is only for names that start with '%s'",
                         visit->grant.name, visit->grant.prefix);
    return OK;
}

static status serve_in_job(struct visit *visit, const struct servant *servant)
{
    struct job_table *jobs = visit->api->jobs;
    visit->job = job_table_borrow(
        jobs, (struct job_name){visit->caller, slice_of_field(visit->request->job)});
    if (!visit->job) {
        visit->reply.unknown_job = true;
        return error_new(ERR_UNAVAILABLE, "the proxy does not have this job any more");
    }
    struct error outcome = {0};
    error_keep(&outcome, servant->serve(visit));
    /* A fenced job is opened anew by a client that has kept its puts. One in this process has not.
     */
    if (outcome.code == ERR_FENCED) {
        outcome.code = visit->caller ? ERR_UNAVAILABLE : ERR_MISSING;
        visit->reply.unknown_job = visit->caller != NULL;
    }
    visit->reply.generation = job_generation(visit->job);
    struct job_progress progress = job_progress(visit->job);
    visit->reply.taken_blocks = progress.taken_blocks;
    visit->reply.durable_blocks = progress.durable_blocks;
    /* The size of a delta would tell about its base, which a write key may not read. */
    visit->reply.stored_bytes =
        visit->grant.role == ROLE_WRITE ? progress.nominal_bytes : progress.stored_bytes;
    job_table_give_back(jobs, visit->job,
                        servant->serve == serve_close_job || outcome.code == ERR_UNAVAILABLE);
    return error_raise(&outcome);
}

/* Another process of a local store needs the newest keys when it takes the store over. */
static status note_guest(const struct visit *visit, const struct servant *servant)
{
    struct public_key recipient;
    uint32_t newest;
    if (!visit->is_trusted || visit->request->recipient.len != KEY_BYTES)
        return OK;
    TRY(keys_update(visit->proxy->keys, &newest));
    if (servant->serve == serve_hello && visit->request->newest_key < newest)
        return error_new(ERR_REFUSED, "wrong passphrase: it has been changed");
    memcpy(recipient.bytes, visit->request->recipient.data, KEY_BYTES);
    keys_note_guest(visit->proxy->keys, &recipient);
    return OK;
}

static status answer(struct visit *visit, const struct servant *servant, struct buffer *body)
{
    TRY(note_guest(visit, servant));
    TRY(ticket_checker_begin(&visit->checker, visit->api->ticket_secret,
                             text_slice(visit->grant.prefix)));
    visit->rows = cursor_over(slice_of_field(visit->request->list));
    visit->disks = (struct disk_numbers){visit->request->disks, visit->request->n_disks, 0};
    struct error outcome = {0};
    error_keep(&outcome, servant->in_job ? serve_in_job(visit, servant) : servant->serve(visit));
    ticket_checker_end(&visit->checker);

    struct {
        struct buffer *buffer;
        ProtobufCBinaryData *field;
    } parts[] = {{&visit->list, &visit->reply.list},
                 {&visit->address, &visit->reply.address},
                 {&visit->next, &visit->reply.next},
                 {&visit->detail, &visit->reply.detail},
                 {&visit->missing, &visit->reply.missing}};
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        error_keep(&outcome, buffer_status(parts[i].buffer));
        if (outcome.code == OK || parts[i].buffer == &visit->missing)
            *parts[i].field = field_borrow(buffer_slice(parts[i].buffer));
    }
    error_keep(&outcome, buffer_status(visit->payload));
    error_keep(&outcome, message_pack(&visit->reply.base, body));
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        buffer_free(parts[i].buffer);
    return error_raise(&outcome);
}

static status handle(struct service *service, const struct public_key *caller,
                     const struct request *request, struct reply reply)
{
    struct api_server *api = api_of(service);
    struct visit visit = {.api = api,
                          .proxy = api->proxy,
                          .caller = caller,
                          .is_trusted = is_trusted(api, caller),
                          .payload_in = payload_of(request),
                          .reply = PB__PROXY_REPLY__INIT,
                          .payload = reply.payload};
    /* First, since a proxy that lacks a key cannot keep up its list of clients either. */
    uint32_t newest_key;
    TRY(keys_update(api->proxy->keys, &newest_key));
    TRY(identify(api, caller, false, &visit.grant));
    if (request->kind >= COUNT_OF(servants) || !servants[request->kind].serve)
        return error_new(ERR_NEWER, "this proxy does not know call %u; upgrade it", request->kind);
    const struct servant *servant = &servants[request->kind];
    if (visit.grant.role != ROLE_ADMIN && !(servant->roles & bit(visit.grant.role)))
        return error_new(ERR_REFUSED, "'%s' is a %s key, and cannot %s", visit.grant.name,
                         role_name(visit.grant.role), servant->deed);
    if (api->before_change && request->kind >= PB__PROXY_CALL__PROXY_OPEN_JOB)
        api->before_change(api->context);
    Pb__ProxyRequest *asked;
    if (message_unpack(&pb__proxy_request__descriptor, request->body, &asked) != OK)
        return ERR_INVALID;
    visit.request = asked;
    status code = asked->route.len ? visit_relay(&visit, request->kind, reply)
                                   : answer(&visit, servant, reply.body);
    if (asked->detail.len)
        explicit_bzero(asked->detail.data, asked->detail.len);
    message_free(asked);
    return code;
}

static void sweep(void *api)
{
    job_table_expire(((struct api_server *)api)->jobs);
}

static void refresh(void *context)
{
    struct api_server *api = context;
    if (client_keys_refresh(api->client_keys) != OK)
        env_log(api->proxy->env, LOG_DEBUG, "cannot read the list of keys: %s", error_message());
}

static status start(struct api_server *api, const struct api_server_settings *settings)
{
    struct proxy *proxy = api->proxy;
    struct identity identity;
    status code = identity_of_seal(keys_first_seal(proxy->keys), &identity);
    api->own_key = identity.key;
    identity_wipe(&identity);
    TRY(code);
    TRY(secret_derive(keys_first_seal(proxy->keys), "sherd tickets 1", api->ticket_secret));
    TRY(job_table_new(proxy->env, &api->jobs));
    if (settings->cache_bytes)
        TRY(block_cache_new(proxy->env, settings->cache_bytes, &api->cache));
    if (settings->has_client_keys) {
        TRY(client_keys_new(proxy, &api->client_keys));
        TRY(ticker_start(proxy->env, refresh_pause_ns, refresh, api, &api->refresher));
    }
    return ticker_start(proxy->env, expiry_pause_ns, sweep, api, &api->expirer);
}

status api_server_new(struct proxy *proxy, const struct api_server_settings *settings,
                      struct api_server **out)
{
    struct api_server *api = malloc(sizeof *api);
    if (!api)
        return error_memory();
    *api = (struct api_server){.service = {admit, handle, NULL, CALLS_PER_CONNECTION},
                               .proxy = proxy,
                               .folders = settings->folders,
                               .drivers = settings->drivers,
                               .sites = settings->sites,
                               .before_change = settings->before_change,
                               .context = settings->context,
                               .network = settings->network};
    status code = start(api, settings);
    if (code == OK)
        *out = api;
    else
        api_server_free(api);
    return code;
}

void api_server_free(struct api_server *api)
{
    if (!api)
        return;
    ticker_stop(api->expirer);
    ticker_stop(api->refresher);
    job_table_free(api->jobs);
    client_keys_free(api->client_keys);
    block_cache_free(api->cache);
    explicit_bzero(api, sizeof *api);
    free(api);
}

struct service *api_server_service(struct api_server *api)
{
    return &api->service;
}

bool api_server_has_guests(struct api_server *api)
{
    return job_table_has_guests(api->jobs);
}

struct client_keys *api_server_client_keys(struct api_server *api)
{
    return api->client_keys;
}
