/* The `sherd-storaged` program. */
#include "base/process/daemon.h"
#include "drivers/host/rack.h"
#include "storaged/server/config.h"

struct server {
    struct daemon daemon;
    struct storage_config config;
    struct agreement *agreement;
    struct rack *rack;
    struct storage_node *node;
};

static status load(struct daemon *daemon, const char *path, const struct ini **ini)
{
    struct server *server = CONTAINER_OF(daemon, struct server, daemon);
    *ini = &server->config.ini;
    return storage_config_read(path, &server->config);
}

static status start(struct daemon *daemon, const struct env *env)
{
    struct server *server = CONTAINER_OF(daemon, struct server, daemon);
    struct storage_settings *settings = &server->config.settings;
    if (!server->rack)
        TRY(rack_new(env, &server->config.ini, &server->rack));
    settings->drivers = rack_port(server->rack);
    if (!server->agreement)
        TRY(etcd_open(env, &server->config.etcd, &server->agreement));
    TRY(storage_node_start(env, &fabric_zeromq, server->agreement, settings, &server->node));
    env_log(env, LOG_INFO, "serving on %s, as part of %s", settings->listen, settings->node);
    return OK;
}

static void stop(struct daemon *daemon)
{
    struct server *server = CONTAINER_OF(daemon, struct server, daemon);
    rack_close(server->rack);
    storage_node_stop(server->node);
    rack_free(server->rack);
    agreement_close(server->agreement);
    storage_config_free(&server->config);
}

int main(int argc, char **argv)
{
    struct server server = {
        .daemon = {"sherd-storaged",
                   "Serves this machine's disks to a Sherd cluster. Enrol it first, with\n"
                   "'sherd cluster enrol --config FILE'.",
                   load, start, stop},
    };
    return daemon_main(&server.daemon, argc, argv);
}
