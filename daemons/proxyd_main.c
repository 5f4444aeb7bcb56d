/* The `sherd-proxyd` program. */
#include "base/process/daemon.h"
#include "base/text/text.h"
#include "daemons/site_agent.h"
#include "drivers/host/rack.h"
#include "proxyd/server/config.h"

struct server {
    struct daemon daemon;
    struct proxy_config config;
    struct agreement *agreement;
    struct rack *rack;
    struct site_agent *agent;
    struct proxy_node *node;
};

static status load(struct daemon *daemon, const char *path, const struct ini **ini)
{
    struct server *server = CONTAINER_OF(daemon, struct server, daemon);
    *ini = &server->config.ini;
    return proxy_config_read(path, &server->config);
}

static status start(struct daemon *daemon, const struct env *env)
{
    struct server *server = CONTAINER_OF(daemon, struct server, daemon);
    struct proxy_settings *settings = &server->config.settings;
    if (!server->rack)
        TRY(rack_new(env, &server->config.ini, &server->rack));
    settings->drivers = rack_port(server->rack);
    if (!server->agent)
        TRY(site_agent_new(env, &server->agent));
    settings->sites = site_agent_port(server->agent);
    if (!server->agreement)
        TRY(etcd_open(env, &server->config.etcd, &server->agreement));
    TRY(proxy_node_start(env, &fabric_zeromq, server->agreement, settings, &server->node));
    text_wipe(&server->config.passphrase);
    env_log(env, LOG_INFO, "serving on %s", settings->listen);
    return site_agent_start(server->agent, proxy_node_service(server->node));
}

static void stop(struct daemon *daemon)
{
    struct server *server = CONTAINER_OF(daemon, struct server, daemon);
    rack_close(server->rack);
    site_agent_stop(server->agent);
    proxy_node_stop(server->node);
    site_agent_free(server->agent);
    rack_free(server->rack);
    agreement_close(server->agreement);
    proxy_config_free(&server->config);
}

int main(int argc, char **argv)
{
    struct server server = {
        .daemon = {"sherd-proxyd",
                   "Offers a Sherd cluster to its clients. It holds the store's keys, keeps\n"
                   "nothing on disk, and waits if etcd or the store is not there yet.",
                   load, start, stop},
    };
    return daemon_main(&server.daemon, argc, argv);
}
