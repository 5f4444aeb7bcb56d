#include "cli/admin/setup.h"

#include "base/process/file_owner.h"
#include "cli/admin/store_options.h"
#include "proxyd/server/config.h"
#include "storaged/server/config.h"

/* ---- cluster create ---- */

static status create(struct session *session, const struct proxy_config *config,
                     struct store_settings store)
{
    struct consensus *consensus;
    TRY(etcd_open(&session->env, &config->etcd, &consensus));
    store.passphrase = buffer_slice(&config->passphrase);
    status code = cluster_create(&session->env, consensus, &store);
    consensus_close(consensus);
    return code;
}

status setup_create(struct session *session, const char *proxy_config, struct store_settings store)
{
    struct proxy_config config = {0};
    status code = proxy_config_read(proxy_config, &config);
    if (code == OK)
        code = create(session, &config, store);
    proxy_config_free(&config);
    return code;
}

static status create_as_asked(struct session *session, struct proxy_config *config)
{
    const struct arguments *arguments = &session->arguments;
    const char *path = arguments_text(arguments, "config");
    struct store_settings store;
    TRY(store_options_read(session, &store));
    if (!store.is_like && passphrase_input_options(&session->passphrase_input, arguments) > 0)
        return usage_error(session, "the passphrase comes from passphrase_file in %s", path);
    TRY(proxy_config_read(path, config));
    bool is_locked = config->passphrase.size > 0;
    if (is_locked == arguments_flag(arguments, "no-passphrase"))
        return usage_error(session, "either name a passphrase_file in %s or give --no-passphrase",
                           path);
    TRY(proxy_config_check_new_passphrase(config));
    TRY(create(session, config, store));

    struct output *output = &session->output;
    output_json_end_object(output, JSON_OBJECT({"store", json_string(config->etcd.store)},
                                               {"has_passphrase", json_boolean(is_locked)}));
    output_line(output, "Created the store %s. %s", config->etcd.store,
                is_locked ? "Keep the passphrase safe: nothing can be restored without it."
                          : "It has no passphrase: whoever has the disks can read the backups.");
    output_line(output, "Next, run 'sherd cluster enrol' for every storage server.");
    return OK;
}

static status run_create(struct session *session)
{
    struct proxy_config config = {0};
    status code = create_as_asked(session, &config);
    proxy_config_free(&config);
    return code;
}

#define CONFIG_OPTION(daemon)                                                                      \
    {                                                                                              \
        .name = "config", .value = "FILE", .required = true, .help = "the INI file of a " daemon   \
    }

static const struct option create_options[] = {
    CONFIG_OPTION("sherd-proxyd"),
    STORE_OPTIONS,
    {.name = "no-passphrase", .help = "leave the store's keys unprotected"},
    {0},
};

const struct command command_cluster_create = {
    .name = "cluster create",
    .summary = "create a store for real machines",
    .details = "Creates a store in the etcd that FILE names, locked with its passphrase_file. Then "
               "enrol every storage server, start them together, start the proxies, and make the "
               "first key with 'sherd cluster admin'.",
    .options = create_options,
    .run = run_create,
};

/* ---- cluster enrol ---- */

/* Root may enrol a server that will run as the owner of its state folder. */
static status make_folders(const struct storage_settings *server)
{
    TRY(owner_make_folder(server->state, NULL));
    for (size_t i = 0; i < server->disk_count; i++)
        TRY(owner_make_folder(server->disks[i].path, server->state));
    return OK;
}

static status enrol(struct session *session, const char *path, struct storage_config *config)
{
    TRY(storage_config_read(path, config));
    TRY(make_folders(&config->settings));
    struct consensus *consensus;
    TRY(etcd_open(&session->env, &config->etcd, &consensus));
    status code = storage_node_enrol(&session->env, consensus, &config->settings);
    storage_config_hand_back(config);
    consensus_close(consensus);
    return code;
}

status setup_enrol(struct session *session, const char *storage_config)
{
    struct storage_config config = {0};
    status code = enrol(session, storage_config, &config);
    storage_config_free(&config);
    return code;
}

static void print_enrolled(struct session *session, const struct storage_settings *server)
{
    output_json_end_object(&session->output,
                           JSON_OBJECT({"node", json_from_raw(server->node)},
                                       {"address", json_from_raw(server->address)},
                                       {"disks", json_count(server->disk_count)}));
    output_line(&session->output, "Enrolled %s on %s, with %zu disk%s.", server->address,
                server->node, server->disk_count, plural(server->disk_count));
}

static status run_enrol(struct session *session)
{
    struct storage_config config = {0};
    status code = enrol(session, arguments_text(&session->arguments, "config"), &config);
    if (code == OK)
        print_enrolled(session, &config.settings);
    storage_config_free(&config);
    return code;
}

static const struct option enrol_options[] = {CONFIG_OPTION("sherd-storaged"), {0}};

const struct command command_cluster_enrol = {
    .name = "cluster enrol",
    .summary = "admit this machine's storage server",
    .details = "Gives a storage server its key, marks its disks as the store's, and enters both in "
               "the store. Run it on that machine, as the server's user or as root, while the "
               "server is stopped. What root makes goes to the owner of the state folder. Run it "
               "again after changing the address or adding a disk.\n\n"
               "In a new store, enrol all the servers before you start any.",
    .options = enrol_options,
    .run = run_enrol,
};

/* ---- cluster admin ---- */

static status admit(void *proxy, const struct grant *grant)
{
    return cluster_proxy_add_key(proxy, grant);
}

status setup_issue_key(struct session *session, const char *proxy_config, struct grant *grant,
                       const char *path)
{
    struct proxy_config config = {0};
    struct consensus *consensus = NULL;
    struct cluster_proxy *proxy = NULL;
    status code = proxy_config_read(proxy_config, &config);
    config.settings.listen = config.settings.name = NULL;
    if (code == OK)
        code = etcd_open(&session->env, &config.etcd, &consensus);
    if (code == OK)
        code =
            cluster_proxy_start(&session->env, &fabric_zeromq, consensus, &config.settings, &proxy);
    if (code == OK)
        code = key_issue(&(struct key_issuer){cluster_proxy_key(proxy), admit, proxy}, grant, path);
    struct error failure = {0};
    error_keep(&failure, code);
    cluster_proxy_stop(proxy);
    consensus_close(consensus);
    proxy_config_free(&config);
    return error_raise(&failure);
}

static status run_admin(struct session *session)
{
    const struct arguments *arguments = &session->arguments;
    const char *path = arguments_text(arguments, "out");
    struct grant grant;
    if (grant_describe(&grant, arguments_operand(arguments, 0), ROLE_ADMIN, NULL) != OK)
        return session_misuse(session);
    TRY(setup_issue_key(session, arguments_text(arguments, "config"), &grant, path));
    key_print_issued(session, &grant, path);
    return OK;
}

static const struct option admin_options[] = {
    CONFIG_OPTION("sherd-proxyd"),
    {.name = "out", .value = "FILE", .required = true, .help = "the new file to keep the key in"},
    {0},
};

const struct command command_cluster_admin = {
    .name = "cluster admin",
    .operands = "NAME",
    .summary = "make an admin key from the passphrase",
    .details = "Makes an admin key on the authority of a proxy's configuration: the first one, or "
               "another after the last was lost. The storage servers must be running.",
    .options = admin_options,
    .run = run_admin,
};
