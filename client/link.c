#include "client/link.h"

#include "base/text/units.h"
#include "client/key_file.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_PROXIES = 64
};

static const int64_t call_timeout_ns = 900 * SECOND_NS;
static const int64_t brief_patience_ns = 2 * SECOND_NS;
static const int64_t quiet_ns = SECOND_NS;
static const int64_t reminder_ns = 30 * SECOND_NS;

struct link {
    const struct env *env;
    _Atomic int64_t patience_ns;
    bool needs_prompt_answer;
    struct service *own_proxy;
    struct network *network;
    struct public_key proxy_key;
    char addresses[MAX_PROXIES][NETWORK_ADDRESS_BYTES];
    size_t address_count;
    struct local_interface *local; /* NULL for a cluster. It owns the network */

    atomic_bool was_answered;
    _Atomic uint64_t sent_bytes, received_bytes;
    _Atomic int64_t round_trip_ns;    /* of the quickest call to this proxy; 0 before the first */
    _Atomic(struct service *) direct; /* set once this process owns the local store */
    struct monitor *monitor;          /* guards all below, and is held through a takeover */
    uint64_t failovers;
    int64_t next_notice_ns;
    struct error takeover_error; /* why we could not open the local store */
};

/* The public API has no codes for these, so each becomes the nearest that it has. */
static status to_public_status(status code)
{
    return code == ERR_STOPPING    ? ERR_CANCELLED
           : code == ERR_FENCED    ? ERR_RETRY
           : code == ERR_UNCHANGED ? ERR_EXISTS
                                   : code;
}

static status list_proxies(struct link *link, const char *location)
{
    for (const char *next = location;; next++) {
        size_t size = strcspn(next, ",");
        if (link->address_count == MAX_PROXIES || size >= NETWORK_ADDRESS_BYTES - sizeof "tcp://")
            return error_new(ERR_INVALID, "name at most %d proxies, each as tcp://HOST:PORT",
                             MAX_PROXIES);
        /* Only the first needs its scheme. */
        char *address = link->addresses[link->address_count++];
        if (!memmem(next, size, "://", 3))
            memcpy(address, "tcp://", sizeof "tcp://");
        memcpy(address + strlen(address), next, size);
        TRY(network_check_address(address));
        next += size;
        if (!*next)
            return OK;
    }
}

static status open_cluster(struct link *link, const char *location,
                           const struct link_settings *settings)
{
    if (settings->own_proxy) {
        link->own_proxy = settings->own_proxy;
        link->address_count = 1;
        link->was_answered = true;
        return OK;
    }
    TRY(list_proxies(link, location));
    if (!settings->key_file)
        return error_new(ERR_REFUSED, "a cluster needs a key file; give --key-file or set "
                                      "SHERD_KEY_FILE");
    struct client_key key;
    status code = key_file_read(settings->key_file, &key);
    if (code == OK) {
        link->proxy_key = key.proxies;
        code = fabric_zeromq.join(&fabric_zeromq, link->env, &key.identity, &link->network);
    }
    identity_wipe(&key.identity);
    return code;
}

/* Tries to become the owner of the local store. It is no failure if another process is. */
static status try_to_own(struct link *link)
{
    struct service *proxy;
    status code = link->local->take_over(link->local, &proxy);
    if (code == OK)
        atomic_store(&link->direct, proxy);
    link->takeover_error.code = OK;
    error_keep(&link->takeover_error, code);
    return code == ERR_RETRY ? OK : to_public_status(code);
}

static status open_local(struct link *link, const char *location,
                         const struct link_settings *settings)
{
    TRY(settings->open_local(link->env, location, settings->passphrase, &link->local));
    link->network = link->local->network;
    link->proxy_key = link->local->proxy_key;
    link->address_count = LOCAL_ADDRESSES;
    memcpy(link->addresses, link->local->addresses, sizeof link->local->addresses);
    return try_to_own(link);
}

status link_open(const struct env *env, const char *location, const struct link_settings *settings,
                 struct link **out)
{
    struct link *link = calloc(1, sizeof *link);
    if (!link || !(link->monitor = monitor_new(env))) {
        free(link);
        return error_memory();
    }
    link->env = env;
    link->patience_ns = settings->patience_ns;
    link->needs_prompt_answer = settings->needs_prompt_answer;

    struct error failure = {0};
    bool is_cluster = settings->own_proxy || strstr(location, "://");
    error_keep(&failure, (is_cluster ? open_cluster : open_local)(link, location, settings));
    if (failure.code == OK)
        *out = link;
    else
        link_close(link);
    return error_raise(&failure);
}

void link_close(struct link *link)
{
    if (!link)
        return;
    if (link->local)
        link->local->close(link->local);
    else
        network_close(link->network);
    monitor_free(link->monitor);
    free(link);
}

void link_set_patience(struct link *link, int64_t patience_ns)
{
    link->patience_ns = patience_ns;
}

bool link_is_cluster(const struct link *link)
{
    return !link->local;
}

const struct public_key *link_proxy_key(const struct link *link)
{
    return &link->proxy_key;
}

bool link_is_direct(struct link *link)
{
    return atomic_load(&link->direct) != NULL;
}

void link_begin_try(struct link *link, struct link_attempt *attempt)
{
    monitor_lock(link->monitor);
    if (!attempt->failures)
        attempt->started_ns = env_now_ns(link->env);
    attempt->failovers = link->failovers;
    attempt->direct = atomic_load(&link->direct);
    monitor_unlock(link->monitor);
}

status link_send(struct link *link, const struct link_attempt *attempt, struct rpc *call)
{
    struct rpc_target target = {
        link->network,
        {link->addresses[attempt->failovers % link->address_count], link->proxy_key},
        call_timeout_ns,
        attempt->direct ? attempt->direct : link->own_proxy,
    };
    Pb__ProxyHeader *header = call->header;
    bool is_sharing = link->local && !attempt->direct;
    header->recipient =
        field_borrow(is_sharing ? public_key_slice(&link->local->recipient) : (struct slice){0});
    header->newest_key = is_sharing ? link->local->newest_key : 0;
    int64_t began_ns = env_now_ns(link->env);
    status code = rpc_send(call, &target);
    int64_t took_ns = env_now_ns(link->env) - began_ns, least_ns = link->round_trip_ns;
    if (code == OK && (!least_ns || took_ns < least_ns))
        link->round_trip_ns = MAX(took_ns, 1);
    if (code == OK)
        link->was_answered = true;
    link->sent_bytes += call->sent_bytes;
    link->received_bytes += call->received_bytes;
    return to_public_status(code);
}

status link_call(struct link *link, struct rpc *call)
{
    for (struct link_attempt attempt = {0};;) {
        link_begin_try(link, &attempt);
        status code = link_send(link, &attempt, call);
        if (code != ERR_UNAVAILABLE)
            return code;
        TRY(link_fail_over(link, &attempt));
    }
}

int64_t link_round_trip_ns(struct link *link)
{
    return link_is_cluster(link) && !link->own_proxy ? link->round_trip_ns : 0;
}

struct traffic link_traffic(struct link *link)
{
    return (struct traffic){link->sent_bytes, link->received_bytes};
}

void link_cancel(struct link *link)
{
    if (link->network && link_is_cluster(link))
        link->network->ops->cancel(link->network);
}

/* With the monitor held. */
static void tell_user(struct link *link, const struct link_attempt *attempt, const char *cause)
{
    int64_t now_ns = env_now_ns(link->env);
    /* A cluster that has never answered may be misnamed, so that is told as soon as every proxy
     * has been tried. */
    bool is_first = link_is_cluster(link) && !atomic_load(&link->was_answered);
    bool is_due = is_first ? !link->needs_prompt_answer && attempt->failures >= link->address_count
                           : now_ns - attempt->started_ns >= quiet_ns;
    if (now_ns < link->next_notice_ns || !is_due)
        return;
    link->next_notice_ns = now_ns + reminder_ns;
    if (is_first)
        env_log(link->env, LOG_WARNING, "waiting for the store, for up to %s: %s",
                period_format((uint64_t)(link->patience_ns / SECOND_NS)).text, cause);
    else if (link_is_cluster(link))
        env_log(link->env, LOG_WARNING, "waiting for the store: %s", cause);
    else
        env_log(link->env, LOG_WARNING, "waiting, since %s and does not answer",
                link->takeover_error.message);
}

static status give_up_on_owner(struct link *link)
{
    monitor_lock(link->monitor);
    error_set("the store is busy: %s, and does not answer", link->takeover_error.code != OK
                                                                ? link->takeover_error.message
                                                                : "another process has it");
    monitor_unlock(link->monitor);
    return ERR_UNAVAILABLE;
}

status link_fail_over(struct link *link, struct link_attempt *attempt)
{
    struct error cause = {0};
    error_keep(&cause, ERR_UNAVAILABLE);
    bool is_brief =
        link->needs_prompt_answer && link_is_cluster(link) && !atomic_load(&link->was_answered);
    int64_t patience_ns = is_brief ? MIN(link->patience_ns, brief_patience_ns) : link->patience_ns;
    int64_t now_ns = env_now_ns(link->env);
    if (attempt->failures++ == 0)
        attempt->failing_since_ns = now_ns;
    /* Each proxy gets a try, however long the others took to fail. */
    size_t least_tries = link->address_count + !link_is_cluster(link);
    if (attempt->direct ||
        (attempt->failures >= least_tries && now_ns - attempt->failing_since_ns >= patience_ns))
        return attempt->direct || link_is_cluster(link) ? error_raise(&cause)
                                                        : give_up_on_owner(link);
    if (attempt->failures > link->address_count)
        env_sleep_ns(link->env, MIN(attempt->failures, 25) * MILLISECOND_NS * 10);

    status code = OK;
    monitor_lock(link->monitor);
    if (link->failovers == attempt->failovers) {
        link->failovers++;
        link->round_trip_ns = 0;
        code = link_is_cluster(link) ? OK : try_to_own(link);
    }
    if (code == OK && !link_is_direct(link))
        tell_user(link, attempt, cause.message);
    monitor_unlock(link->monitor);
    return code;
}
