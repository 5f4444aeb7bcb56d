/* `sherd key passphrase` changes or removes the store's passphrase. */
#include "base/text/text.h"
#include "cli/admin/key_reseal.h"
#include "client/admin.h"
#include "sites/rekey.h"

static void warn_of_site(void *terminal, const Pb__Site *site, enum site_lock lock)
{
    if (lock == SITE_LOCK_LOST)
        terminal_message(terminal,
                         "the site '%s' cannot be opened without the old passphrase; remove that "
                         "there too, or add the site again with --site-passphrase-file",
                         site->link->name);
    else
        terminal_message(terminal,
                         "the site '%s' %s with an old passphrase, and syncs copy new data there; "
                         "change it with 'sherd key passphrase --store %s'",
                         site->link->name, lock == SITE_LOCK_OLD ? "still opens" : "may still open",
                         site->location);
}

static status change_passphrase(struct session *session, struct slice next)
{
    /* Trouble with the sites must not keep a leaked passphrase in use. */
    if (sites_prepare_for_passphrase(session->store, buffer_slice(&session->passphrase), next,
                                     warn_of_site, &session->terminal) != OK)
        terminal_message(&session->terminal,
                         "a site that has the old passphrase will need --site-passphrase-file: %s",
                         error_message());
    return admin_set_passphrase(session->store, next);
}

static status run_key_passphrase(struct session *session)
{
    const struct arguments *arguments = &session->arguments;
    struct passphrase_input *input = &session->new_passphrase_input;
    bool wants_none = arguments_flag(arguments, "no-passphrase");
    bool reseals = arguments_flag(arguments, "reseal");
    if (passphrase_input_options(input, arguments) + wants_none > 1)
        return usage_error(session, "give the new passphrase in only one way");
    TRY(session_open_with_sites(session));

    struct buffer passphrase = {0};
    status code = wants_none ? OK : passphrase_read_new(input, arguments, &passphrase);
    if (code == OK)
        code = change_passphrase(session, buffer_slice(&passphrase));
    text_wipe(&passphrase);
    TRY(code);

    output_line(&session->output, "The passphrase is %s.%s", wants_none ? "removed" : "changed",
                wants_none || reseals
                    ? ""
                    : " Data from before keeps its old key until 'sherd key reseal'.");
    if (session->is_cluster && !wants_none)
        terminal_message(&session->terminal,
                         "change passphrase_file to match on every proxy, before it next starts");
    json_t *object = JSON_OBJECT({"has_passphrase", json_boolean(!wants_none)});
    if (reseals && (code = reseal_run(session, object)) != OK)
        code = error_wrap(code, "the passphrase is %s, but 'sherd key reseal' has yet to finish",
                          wants_none ? "removed" : "changed");
    if (code == OK)
        output_json_end_object(&session->output, json_incref(object));
    json_decref(object);
    return code;
}

static const struct option options[] = {
    {.name = "new-passphrase-file",
     .value = "FILE",
     .help = "read the new passphrase from this file of one line (default: "
             "$SHERD_NEW_PASSPHRASE, or ask)"},
    {.name = "new-passphrase-command",
     .value = "COMMAND",
     .help = "read it from what this shell command prints"},
    {.name = "no-passphrase", .help = "leave the store's keys unprotected"},
    {.name = "reseal", .help = "then move all old data to the new key, as 'sherd key reseal' does"},
    {0},
};

const struct command command_key_passphrase = {
    .name = "key passphrase",
    .summary = "change the passphrase",
    .details = "Changes the passphrase that protects the store's keys, and starts a new sealing "
               "key. The old passphrase, even with an old copy of a disk, reads nothing that is "
               "stored from now on. It still reads what was stored before, and whatever later "
               "backups share with that, until the data is resealed.",
    .options = options,
    .run = run_key_passphrase,
};
