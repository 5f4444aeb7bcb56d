#include "base/text.h"
#include "cli/session.h"
#include "client/admin.h"

static status run_key_passphrase(struct session *session)
{
    const struct arguments *arguments = &session->arguments;
    struct passphrase_input *input = &session->new_passphrase_input;
    bool wants_none = arguments_flag(arguments, "no-passphrase");
    if (passphrase_input_options(input, arguments) + wants_none > 1)
        return usage_error(session, "give the new passphrase in only one way");
    TRY(session_open_store(session));

    struct buffer passphrase = {0};
    status code = wants_none ? OK : passphrase_read_new(input, arguments, &passphrase);
    if (code == OK)
        code = admin_set_passphrase(session->store, buffer_slice(&passphrase));
    text_wipe(&passphrase);
    TRY(code);

    if (session->json)
        output_json_end_object(&session->output, json_pack("{sb}", "has_passphrase", !wants_none));
    else
        output_line(&session->output, "The passphrase is %s.", wants_none ? "removed" : "changed");
    if (session->is_cluster)
        terminal_message(&session->terminal,
                         "change passphrase_file to match on every proxy, before it next starts");
    return OK;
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
    {0},
};

const struct command command_key_passphrase = {
    .name = "key passphrase",
    .summary = "change the passphrase",
    .details = "Changes the passphrase that protects the store's keys. The keys stay the same, so "
               "no data is rewritten, and an old copy of a disk still opens with the old "
               "passphrase.",
    .options = options,
    .run = run_key_passphrase,
};
