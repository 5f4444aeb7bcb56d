#include "cli/command.h"

const struct command *const commands[] = {
    &command_init,
    &command_backup,
    &command_restore,
    &command_put,
    &command_get,
    &command_snapshots,
    &command_ls,
    &command_diff,
    &command_status,
    &command_scrub,
    &command_key_passphrase,
    NULL,
};

const struct option global_options[] = {
    {.name = "store", .value = "FOLDER", .help = "the store (default: $SHERD_STORE)"},
    {.name = "passphrase-file",
     .value = "FILE",
     .help =
         "read the passphrase from this file's first line (default: $SHERD_PASSPHRASE, or ask)"},
    {.name = "passphrase-command",
     .value = "COMMAND",
     .help = "read it from what this shell command prints"},
    {.name = "json", .help = "print the result as one JSON document"},
    {.name = "help", .help = "show this help"},
    {.name = "version", .help = "show the version"},
    {0},
};
