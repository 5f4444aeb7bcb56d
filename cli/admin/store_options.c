#include "cli/admin/store_options.h"

#include "client/admin.h"
#include "proxyd/initial_map.h"

#include <string.h>

static status copy_settings_from(struct session *session, const char *location,
                                 struct store_settings *settings)
{
    sherd_store *model;
    bool wants_sha256 = settings->sha256;
    status code = session_open_other(session, location, &model);
    if (code != OK)
        return error_wrap(code, "--like");
    admin_settings_like(model, settings);
    sherd_close(model);
    if (arguments_flag(&session->arguments, "hash") && wants_sha256 != settings->sha256)
        return usage_error(session, "%s uses the other --hash, and a site must use the same",
                           location);
    return OK;
}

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
    if (store_settings_check(settings) != OK)
        return session_misuse(session);
    const char *like = arguments_text(arguments, "like");
    return like ? copy_settings_from(session, like, settings) : OK;
}
