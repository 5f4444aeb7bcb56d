#include "daemons/site_agent.h"

#include "base/ticker.h"
#include "client/admin.h"
#include "sites/reconcile.h"
#include "sites/route_table.h"
#include "sites/sync.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum {
    PATIENCE_SECONDS = 5
};

static const int64_t tick_ns = SECOND_NS / 2;
static const int64_t check_pause_ns = 60 * SECOND_NS;

struct site_agent {
    struct site_interface interface;
    const struct env *env;
    struct service *own_proxy;
    struct ticker *ticker;
    atomic_bool is_stopping, has_new_settings;
    struct monitor *monitor; /* guards the three below */
    sherd_store *home;
    struct route_table *routes;
    struct site_peer *peer; /* of the sync under way */
    /* Only the ticker's thread uses these. */
    int64_t checked_ns, synced_ns;
    int64_t every_ns; /* 0: never */
};

static void log_notice(void *context, const char *message)
{
    const struct site_agent *agent = context;
    env_log(agent->env, LOG_WARNING, "%s", message);
}

static status open_own_store(struct site_agent *agent)
{
    if (!agent->own_proxy || agent->is_stopping)
        return error_new(ERR_UNAVAILABLE, "the proxy is starting or stopping");
    if (!agent->home) {
        sherd_options *options = sherd_options_new();
        if (!options)
            return error_memory();
        sherd_options_set_notice(options, log_notice, agent);
        sherd_options_set_patience(options, PATIENCE_SECONDS);
        admin_options_set_proxy(options, agent->own_proxy);
        status code = sherd_open("", options, &agent->home);
        sherd_options_free(options);
        TRY(code);
    }
    return agent->routes
               ? OK
               : route_table_new(agent->home, (struct passphrase_source){0}, &agent->routes);
}

/* After OK, `home` and `routes` do not change. */
static status get_ready(struct site_agent *agent)
{
    monitor_lock(agent->monitor);
    status code = open_own_store(agent);
    monitor_unlock(agent->monitor);
    return code;
}

/* ---- Calls from clients and other sites ---- */

/* A client that has changed the list of sites calls this next, so the list is read again. */
static status reconcile_for_others(struct site_interface *interface, uint64_t past)
{
    struct site_agent *agent = CONTAINER_OF(interface, struct site_agent, interface);
    TRY(get_ready(agent));
    agent->has_new_settings = true;
    route_table_expire(agent->routes);
    return reconcile_here(agent->home, past);
}

static status relay(struct site_interface *interface, const uint8_t *id, struct rpc *call)
{
    struct site_agent *agent = CONTAINER_OF(interface, struct site_agent, interface);
    struct site_id next;
    sherd_store *store;
    memcpy(next.bytes, id, sizeof next.bytes);
    TRY(get_ready(agent));
    TRY(route_table_connect_site(agent->routes, &next, &store));
    return transfer_forward(store, call);
}

/* ---- In the background ---- */

static bool is_stopping(void *context)
{
    const struct site_agent *agent = context;
    return agent->is_stopping;
}

static void log_problem(void *context, enum problem problem, const char *label, const char *reason)
{
    (void)problem;
    const struct site_agent *agent = context;
    env_log(agent->env, LOG_WARNING, "%s was not synced: %s", label, reason);
}

static void set_peer(struct site_agent *agent, struct site_peer *peer)
{
    monitor_lock(agent->monitor);
    agent->peer = peer;
    monitor_unlock(agent->monitor);
}

static status sync_site(struct site_agent *agent, const Pb__Site *site)
{
    struct sync_options order = {
        agent->home, site, .observer = {agent, .problem = log_problem, .cancelled = is_stopping}};
    struct sync_result result = {0};
    struct error failure = {0};
    TRY(peer_open(agent->home, site, (struct passphrase_source){0}, SYNC_PATIENCE_SECONDS,
                  &order.peer));
    set_peer(agent, order.peer);
    error_keep(&failure, agent->is_stopping ? OK : sync_run(&order, &result));
    set_peer(agent, NULL);
    peer_close(order.peer);
    if (result.sent_snapshots || result.fetched_snapshots)
        env_log(agent->env, LOG_INFO,
                "synced with the site '%s': %" PRIu64 " snapshots sent, %" PRIu64 " fetched",
                site->link->name, result.sent_snapshots, result.fetched_snapshots);
    for (size_t i = 0; i < result.deletions.count; i++) {
        const struct deletion *deletion = &result.deletions.items[i];
        if (deletion->state == DELETION_DONE)
            env_log(agent->env, LOG_INFO, "the sync with the site '%s' deleted %s %s",
                    site->link->name, deletion->label, deletion->is_remote ? "there" : "here");
    }
    free(result.deletions.items);
    return error_raise(&failure);
}

static bool is_due(const struct site_agent *agent)
{
    return agent->every_ns && env_now_ns(agent->env) - agent->synced_ns >= agent->every_ns;
}

static status check_sites(struct site_agent *agent)
{
    Pb__SiteConfig *config;
    agent->every_ns = 0;
    TRY(get_ready(agent));
    TRY(config_read(agent->home, &config, NULL));
    int64_t seconds = config->every_seconds ? config->every_seconds : DEFAULT_SYNC_SECONDS;
    if (config->n_sites && seconds > 0)
        agent->every_ns = MIN(seconds, INT32_MAX) * SECOND_NS;
    bool syncs = is_due(agent);
    for (size_t i = 0; syncs && !agent->is_stopping && i < config->n_sites; i++)
        if (sync_site(agent, config->sites[i]) != OK && !agent->is_stopping)
            env_log(agent->env, LOG_WARNING, "cannot sync with the site '%s': %s",
                    config->sites[i]->link->name, error_message());
    if (syncs || !config->n_sites)
        agent->synced_ns = env_now_ns(agent->env);
    message_free(config);
    return OK;
}

static void tick(void *context)
{
    struct site_agent *agent = context;
    if (!atomic_exchange(&agent->has_new_settings, false) && !is_due(agent) &&
        env_now_ns(agent->env) - agent->checked_ns < check_pause_ns)
        return;
    if (check_sites(agent) != OK)
        env_log(agent->env, LOG_INFO, "cannot read the list of sites: %s", error_message());
    agent->checked_ns = env_now_ns(agent->env);
}

/* ---- Starting and stopping ---- */

status site_agent_new(const struct env *env, struct site_agent **out)
{
    struct site_agent *agent = calloc(1, sizeof *agent);
    if (!agent || !(agent->monitor = monitor_new(env))) {
        free(agent);
        return error_memory();
    }
    agent->interface = (struct site_interface){reconcile_for_others, relay};
    agent->env = env;
    *out = agent;
    return OK;
}

struct site_interface *site_agent_port(struct site_agent *agent)
{
    return &agent->interface;
}

status site_agent_start(struct site_agent *agent, struct service *own_proxy)
{
    monitor_lock(agent->monitor);
    agent->own_proxy = own_proxy;
    monitor_unlock(agent->monitor);
    agent->checked_ns = agent->synced_ns = env_now_ns(agent->env);
    return ticker_start(agent->env, tick_ns, tick, agent, &agent->ticker);
}

void site_agent_stop(struct site_agent *agent)
{
    if (!agent)
        return;
    agent->is_stopping = true;
    monitor_lock(agent->monitor);
    if (agent->peer)
        transfer_cancel(peer_store(agent->peer));
    if (agent->routes)
        route_table_cancel(agent->routes);
    if (agent->home)
        admin_set_patience(agent->home, 0);
    monitor_unlock(agent->monitor);
    ticker_stop(agent->ticker);
    agent->ticker = NULL;
}

void site_agent_free(struct site_agent *agent)
{
    if (!agent)
        return;
    route_table_free(agent->routes);
    sherd_close(agent->home);
    monitor_free(agent->monitor);
    free(agent);
}
