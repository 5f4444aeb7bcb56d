#include "cli/admin/key_issue.h"

#include "client/key_file.h"

#include <string.h>
#include <unistd.h>

status grant_describe(struct grant *grant, const char *name, enum role role, const char *prefix)
{
    *grant = (struct grant){.role = role};
    if (!prefix)
        prefix = "";
    if (strlen(name) > GRANT_MAX_TEXT_BYTES)
        return error_new(ERR_INVALID, "a key's name has at most %d bytes", GRANT_MAX_TEXT_BYTES);
    if (*prefix && snapshot_check_name(prefix) != OK)
        return error_wrap(ERR_INVALID, "--prefix is the start of a series' name");
    _Static_assert((int)SNAPSHOT_MAX_NAME_BYTES <= (int)GRANT_MAX_TEXT_BYTES, "a prefix must fit");
    memcpy(grant->name, name, strlen(name));
    memcpy(grant->prefix, prefix, strlen(prefix));
    return grant_check(grant);
}

static status write_new_key(const struct key_issuer *issuer, struct grant *grant, const char *path)
{
    struct client_key key = {.proxies = *issuer->proxies};
    TRY(identity_generate(env_system(), &key.identity));
    grant->key = key.identity.key;
    status code = key_file_write(path, &key);
    identity_wipe(&key.identity);
    return code;
}

static bool is_refusal(status code)
{
    return code == ERR_REFUSED || code == ERR_EXISTS || code == ERR_INVALID || code == ERR_NEWER;
}

status key_issue(const struct key_issuer *issuer, struct grant *grant, const char *path)
{
    TRY(write_new_key(issuer, grant, path));
    status code = issuer->admit(issuer->context, grant);
    if (is_refusal(code))
        (void)unlink(path);
    else if (code != OK)
        error_set("%s; the key may be in force all the same, so %s is kept: try it, and delete it "
                  "if it is refused",
                  error_message(), path);
    return code;
}

void key_print_issued(struct session *session, const struct grant *grant, const char *path)
{
    output_json_end_object(&session->output,
                           JSON_OBJECT({"name", json_from_raw(grant->name)},
                                       {"role", json_string(role_name(grant->role))},
                                       {"prefix", json_from_raw(grant->prefix)},
                                       {"file", json_from_raw(path)}));
    if (*grant->prefix)
        output_line(&session->output, "Added the %s key %s, for series that start with '%s'.",
                    role_name(grant->role), grant->name, grant->prefix);
    else
        output_line(&session->output, "Added the %s key %s.", role_name(grant->role), grant->name);
    output_line(&session->output, "Its only copy is %s. Use it with --key-file or SHERD_KEY_FILE.",
                path);
}
