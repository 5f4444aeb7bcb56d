#include "cli/store_options.h"

#include "proxyd/create.h"

#include <string.h>

status store_options_read(struct session *session, struct store_settings *settings)
{
    const struct arguments *arguments = &session->arguments;
    const char *hash = arguments_text(arguments, "hash");
    if (hash && strcmp(hash, "sha1") != 0 && strcmp(hash, "sha256") != 0)
        return usage_error(session, "--hash is sha1 or sha256, not '%s'", hash);
    *settings = (struct store_settings){
        .width = arguments_number(arguments, "width"),
        .redundancy = arguments_number(arguments, "redundancy"),
        .supernodes = arguments_number(arguments, "supernodes"),
        .sha256 = hash && strcmp(hash, "sha256") == 0,
    };
    return store_settings_check(settings) == OK ? OK : session_misuse(session);
}
