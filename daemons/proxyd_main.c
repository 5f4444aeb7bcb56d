/* The `sherd-proxyd` program runs one proxy of a cluster, with its drivers and its site agent. */
#include "base/process/daemon.h"
#include "base/text/text.h"
#include "daemons/site_agent.h"
#include "drivers/host/driver_host.h"
#include "proxyd/server/config.h"

struct proxy_program {
    struct daemon daemon;
    struct proxy_config config;
    struct consensus *consensus;
    struct driver_host *drivers;
    struct site_agent *agent;
    struct cluster_proxy *proxy;
};

static status load(struct daemon *daemon, const char *path, const struct ini **ini)
{
    struct proxy_program *server = CONTAINER_OF(daemon, struct proxy_program, daemon);
    *ini = &server->config.ini;
    return proxy_config_read(path, &server->config);
}

static status start(struct daemon *daemon, const struct env *env)
{
    struct proxy_program *server = CONTAINER_OF(daemon, struct proxy_program, daemon);
    struct proxy_settings *settings = &server->config.settings;
    if (!server->drivers)
        TRY(driver_host_new(env, &server->config.ini, &server->drivers));
    settings->drivers = driver_host_interface(server->drivers);
    if (!server->agent)
        TRY(site_agent_new(env, &server->agent));
    settings->sites = site_agent_port(server->agent);
    if (!server->consensus)
        TRY(etcd_open(env, &server->config.etcd, &server->consensus));
    TRY(cluster_proxy_start(env, &fabric_zeromq, server->consensus, settings, &server->proxy));
    text_wipe(&server->config.passphrase);
    env_log(env, LOG_INFO, "serving on %s", settings->listen);
    return site_agent_start(server->agent, cluster_proxy_service(server->proxy));
}

static void stop(struct daemon *daemon)
{
    struct proxy_program *server = CONTAINER_OF(daemon, struct proxy_program, daemon);
    driver_host_close(server->drivers);
    site_agent_stop(server->agent);
    cluster_proxy_stop(server->proxy);
    site_agent_free(server->agent);
    driver_host_free(server->drivers);
    consensus_close(server->consensus);
    proxy_config_free(&server->config);
}

int main(int argc, char **argv)
{
    struct proxy_program server = {
        .daemon = {"sherd-proxyd",
                   "Offers a Sherd cluster to its clients. It holds the store's keys, keeps\n"
                   "nothing on disk, and waits if etcd or the store is not there yet.",
                   load, start, stop},
    };
    return daemon_main(&server.daemon, argc, argv);
}
