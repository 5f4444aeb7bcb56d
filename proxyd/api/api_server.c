#include "proxyd/api/api_server.h"

#include "base/text/text.h"
#include "base/ticker.h"
#include "proxyd/api/api_request.h"
#include "proxyd/api/site_calls.h"

#include <stdlib.h>
#include <string.h>

enum {
    CALLS_PER_CONNECTION = 8
};

static const int64_t expiry_pause_ns = SECOND_NS;
static const int64_t refresh_pause_ns = SECOND_NS;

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

status proxy_join_network(const struct env *env, const struct fabric *fabric,
                          const struct keyring *keyring, struct public_key *key,
                          struct network **out)
{
    struct identity identity;
    status code = proxy_identity(keyring, &identity);
    *key = identity.key;
    if (code == OK)
        code = fabric->join(fabric, env, &identity, out);
    identity_wipe(&identity);
    return code;
}

/* An old passphrase and an old label are enough to derive the proxies' own key, so a cluster does
 * not trust a caller that has it. */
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
    if (sealing_keys_update(api->proxy->keys, &newest_key) != OK)
        return OK;
    return identify(api, caller, true, &grant);
}

/* A client of a cluster may know another proxy, which is not short of memory or descriptors. */
static status pass_on_shortage(const struct api_request *in, status code)
{
    return code == ERR_MEMORY && in->caller && in->proxy->is_cluster
               ? error_wrap(ERR_UNAVAILABLE, "the proxy cannot serve now")
               : code;
}

static status serve_in_job(struct api_request *in, const struct api_handler *handler)
{
    struct job_table *jobs = in->api->jobs;
    Pb__ProxyReplyHeader *reply = in->call->reply_header;
    in->job =
        job_table_borrow(jobs, (struct job_name){in->caller, slice_of_field(in->header->job)});
    if (!in->job) {
        reply->is_job_unknown = true;
        return error_new(ERR_UNAVAILABLE, "the proxy does not have this job any more");
    }
    struct error outcome = {0};
    error_keep(&outcome, pass_on_shortage(in, handler->serve(in)));
    /* A client in another process has kept its puts, so it can open a fenced job anew and repeat
     * them. A client in this process has not, and must be told that its blocks are gone. */
    if (outcome.code == ERR_FENCED) {
        outcome.code = in->caller ? ERR_UNAVAILABLE : ERR_MISSING;
        reply->is_job_unknown = in->caller != NULL;
    }
    reply->generation = job_generation(in->job);
    struct job_progress progress = job_progress(in->job);
    reply->accepted_blocks = progress.accepted_blocks;
    reply->durable_blocks = progress.durable_blocks;
    /* The size of a delta would tell about its base, which a write key may not read. */
    reply->stored_bytes =
        in->grant.role == ROLE_WRITE ? progress.nominal_bytes : progress.stored_bytes;
    job_table_give_back(jobs, in->job,
                        handler->request == &pb__close_job_request__descriptor ||
                            outcome.code == ERR_UNAVAILABLE);
    return error_raise(&outcome);
}

/* Another process that uses a local store will need the newest keys if it takes the store over. */
static status note_recipient(const struct api_request *in, const struct api_handler *handler)
{
    struct public_key recipient;
    uint32_t newest;
    if (!in->is_trusted || in->header->recipient.len != KEY_BYTES)
        return OK;
    TRY(sealing_keys_update(in->proxy->keys, &newest));
    if (handler->request == &pb__hello_request__descriptor && in->header->newest_key < newest)
        return error_new(ERR_REFUSED, "wrong passphrase: it has been changed");
    memcpy(recipient.bytes, in->header->recipient.data, KEY_BYTES);
    sealing_keys_add_recipient(in->proxy->keys, &recipient);
    return OK;
}

static const struct api_handler *find_handler(const struct rpc *call)
{
    static const struct api_handler *const tables[] = {read_handlers, root_handlers,
                                                       job_handlers,  retention_handlers,
                                                       site_handlers, operator_handlers};
    for (size_t i = 0;; i++) {
        ASSERT(i < COUNT_OF(tables));
        for (const struct api_handler *each = tables[i]; each->request; each++)
            if (each->request == call->method->input)
                return each;
    }
}

static status authorize_and_serve(struct api_request *in, const struct api_handler *handler)
{
    const struct api_server_settings *settings = &in->api->settings;
    TRY(authorize_call(&in->grant, handler->roles, handler->action));
    /* The status is needed most when the cluster is in trouble, and tells little. */
    if (!in->is_trusted && handler->request != &pb__hello_request__descriptor &&
        handler->request != &pb__status_request__descriptor)
        TRY(client_keys_check_fresh(in->api->client_keys));
    if (settings->before_change && handler->kind != READS)
        settings->before_change(settings->context);
    if (in->header->n_route)
        return request_relay(in);
    TRY(note_recipient(in, handler));
    TRY(ticket_checker_begin(&in->checker, in->api->ticket_secret, text_slice(in->grant.prefix)));
    status code = handler->kind == IN_JOB ? serve_in_job(in, handler) : handler->serve(in);
    ticket_checker_end(&in->checker);
    return code;
}

static status dispatch(void *context, const struct public_key *caller, struct rpc *call)
{
    (void)caller;
    struct api_request *in = context;
    size_t earlier_bytes = call->payload->size;
    in->call = call;
    in->header = call->header;
    in->arena = &call->arena;
    call->arena.is_secret = call->method->input == &pb__set_passphrase_request__descriptor;
    status code = authorize_and_serve(in, find_handler(call));
    /* A handler may fail after it has filled in part of its reply, and none of that may leave. */
    if (code != OK) {
        call->reply = arena_message(&call->arena, call->method->output);
        call->payload->size = earlier_bytes;
    }
    return code;
}

static status handle(struct service *service, const struct public_key *caller,
                     const struct request *request, struct reply reply)
{
    struct api_server *api = api_of(service);
    struct api_request in = {api, api->proxy, caller, .is_trusted = is_trusted(api, caller)};
    /* This comes first, since a proxy that lacks a sealing key cannot keep its list of clients up
     * to date either. */
    uint32_t newest_key;
    status code = sealing_keys_update(api->proxy->keys, &newest_key);
    if (code == OK)
        code = identify(api, caller, false, &in.grant);
    if (code == OK)
        code = rpc_serve(&proxy_api, dispatch, &in, caller, request, reply);
    return pass_on_shortage(&in, code);
}

static void expire_jobs(void *api)
{
    job_table_expire(((struct api_server *)api)->jobs);
}

static void refresh(void *context)
{
    struct api_server *api = context;
    if (client_keys_maintain(api->client_keys) != OK)
        env_log(api->proxy->env, LOG_DEBUG, "cannot read the list of keys: %s", error_message());
}

static status start(struct api_server *api, const struct api_server_settings *settings)
{
    struct proxy *proxy = api->proxy;
    struct identity identity;
    status code = identity_of_seal(sealing_keys_first(proxy->keys), &identity);
    api->own_key = identity.key;
    identity_wipe(&identity);
    TRY(code);
    TRY(secret_derive(sealing_keys_first(proxy->keys), "sherd tickets 1", api->ticket_secret));
    TRY(job_table_new(proxy->env, &api->jobs));
    if (settings->cache_bytes)
        TRY(block_cache_new(proxy->env, settings->cache_bytes, &api->cache));
    if (settings->has_client_keys) {
        TRY(client_keys_new(proxy, &api->client_keys));
        TRY(ticker_start(proxy->env, refresh_pause_ns, refresh, api, &api->refresher));
    }
    return ticker_start(proxy->env, expiry_pause_ns, expire_jobs, api, &api->expirer);
}

status api_server_new(struct proxy *proxy, const struct api_server_settings *settings,
                      struct api_server **out)
{
    struct api_server *api = malloc(sizeof *api);
    if (!api)
        return error_memory();
    *api = (struct api_server){
        .service = {admit, handle, .calls_per_connection = CALLS_PER_CONNECTION},
        .proxy = proxy,
        .settings = *settings};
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

bool api_server_has_remote_jobs(struct api_server *api)
{
    return job_table_has_remote_jobs(api->jobs);
}

struct client_keys *api_server_client_keys(struct api_server *api)
{
    return api->client_keys;
}
