/* The `sherd-storaged` program runs one storage server of a cluster, with its drivers. */
#include "base/process/daemon.h"
#include "base/process/file_owner.h"
#include "drivers/host/driver_host.h"
#include "storaged/server/config.h"

struct storage_program {
    struct daemon daemon;
    struct storage_config config;
    struct consensus *consensus;
    struct driver_host *drivers;
    struct storage_node *storage;
};

static status load(struct daemon *daemon, const char *path, const struct ini **ini)
{
    struct storage_program *server = CONTAINER_OF(daemon, struct storage_program, daemon);
    *ini = &server->config.ini;
    return storage_config_read(path, &server->config);
}

static status start(struct daemon *daemon, const struct env *env)
{
    struct storage_program *server = CONTAINER_OF(daemon, struct storage_program, daemon);
    struct storage_settings *settings = &server->config.settings;
    if (!server->drivers)
        TRY(driver_host_new(env, &server->config.ini, &server->drivers));
    settings->drivers = driver_host_interface(server->drivers);
    if (!server->consensus)
        TRY(etcd_open(env, &server->config.etcd, &server->consensus));
    TRY(storage_node_start(env, &fabric_zeromq, server->consensus, settings, &server->storage));
    env_log(env, LOG_INFO, "serving on %s, as part of %s", settings->listen, settings->node);
    return OK;
}

static void stop(struct daemon *daemon)
{
    struct storage_program *server = CONTAINER_OF(daemon, struct storage_program, daemon);
    driver_host_close(server->drivers);
    storage_node_stop(server->storage);
    /* A disk may hang, so none is touched for a server that is root's own. */
    if (server->consensus && owner_is_another(server->config.settings.state))
        storage_config_hand_back(&server->config);
    driver_host_free(server->drivers);
    consensus_close(server->consensus);
    storage_config_free(&server->config);
}

int main(int argc, char **argv)
{
    struct storage_program server = {
        .daemon = {"sherd-storaged",
                   "Serves this machine's disks to a Sherd cluster. Enrol it first, with\n"
                   "'sherd cluster enrol --config FILE'.",
                   load, start, stop},
    };
    return daemon_main(&server.daemon, argc, argv);
}
