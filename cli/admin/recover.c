/* `sherd recover` brings a store back from its disks and its passphrase, after its folder or its
 * etcd was lost. */
#include "local/recover.h"
#include "cli/admin/rebuild.h"
#include "cli/trial/trial.h"
#include "proxyd/server/config.h"

#include <stdlib.h>

static void print_recovery(struct session *session, const struct recovery *recovery)
{
    output_line(&session->output, "Recovered the store from %zu of its %zu disk%s.",
                recovery->disks_found, recovery->disks_known, plural(recovery->disks_known));
    bool lacks_disks = recovery->disks_found < recovery->disks_known;
    if (lacks_disks && recovery->is_of_copies)
        terminal_message(&session->terminal,
                         "these are copies of disks that are still in their places, so the others "
                         "were not used; name a copy of each with --disk");
    else if (lacks_disks && !arguments_flag(&session->arguments, "config"))
        terminal_message(&session->terminal, "if the other disks have moved, run 'sherd recover' "
                                             "again and name every disk with --disk");
    if (lacks_disks && recovery->has_new_epoch && !recovery->is_of_copies)
        terminal_message(&session->terminal, "the other disks can rejoin, unless the old store "
                                             "or a separate 'sherd recover' writes to them first");
}

static status into_etcd(struct session *session, const char *path,
                        struct recovery_settings *settings)
{
    struct proxy_config config = {0};
    struct consensus *consensus = NULL;
    struct recovery recovery;
    status code = proxy_config_read(path, &config);
    settings->passphrase = config.settings.passphrase;
    if (code == OK)
        code = etcd_open(&session->env, &config.etcd, &consensus);
    if (code == OK)
        code = recover_cluster(&session->env, &fabric_zeromq, consensus, settings, &recovery);
    consensus_close(consensus);
    proxy_config_free(&config);
    TRY(code);
    print_recovery(session, &recovery);
    output_json_end_object(&session->output,
                           JSON_OBJECT({"disks_found", json_count(recovery.disks_found)},
                                       {"disks_known", json_count(recovery.disks_known)}));
    output_line(&session->output, "Start the proxies. Every key works as before.");
    return OK;
}

static status into_folder(struct session *session, struct recovery_settings *settings)
{
    struct recovery recovery;
    TRY(session_locate_store(session));
    if (session->is_cluster)
        return usage_error(session, "name a proxy's INI file with --config to recover a cluster, "
                                    "or a folder with --store to make a local store of its disks");
    settings->passphrase = (struct passphrase_source){session_give_passphrase, session};
    TRY(recover_local(&session->env, session->location, settings, &recovery));
    print_recovery(session, &recovery);
    TRY(session_open_store(session));
    TRY(rebuild_conclude(session));
    /* A store that is merely degraded has been recovered. */
    session->exit_code = session->exit_code == EXIT_LOST ? EXIT_LOST : EXIT_DONE;
    return OK;
}

static status run_recover(struct session *session)
{
    const struct arguments *arguments = &session->arguments;
    const char *config = arguments_text(arguments, "config");
    struct recovery_settings settings = {.paths = arguments->repeated.items,
                                         .path_count = arguments->repeated.count};
    return config ? into_etcd(session, config, &settings) : into_folder(session, &settings);
}

static const struct option options[] = {
    {.name = "disk",
     .value = "DIR",
     .repeats = true,
     .help = "a disk of the store; the others are looked for at their last known paths"},
    {.name = "config",
     .value = "FILE",
     .help = "the INI file of a sherd-proxyd: recover a cluster into the etcd that it names"},
    {0},
};

const struct command command_recover = {
    .name = "recover",
    .summary = "bring a store back from its disks and passphrase",
    .details = "Makes the folder that --store names the store's own again, after it or its index "
               "was lost, the disks have moved, "
               "or half of them are gone for good. The disks of a cluster that is stopped become a "
               "local store.\n\n"
               "After the loss of etcd, start an empty one and the storage servers, and run this "
               "with --config on a machine that has one of the disks.",
    .options = options,
    .run = run_recover,
};
