#include "storaged/server/server_key.h"

#include "base/text/text.h"
#include "base/vfs.h"

#include <string.h>

static const char name[] = SERVER_KEY_FILE;
static const char banner[] = "sherd server key 1 ";

enum {
    LINE_BYTES = sizeof banner + 2 * KEY_BYTES /* with its newline */
};

status server_key_read(const struct env *env, const char *state, struct identity *out)
{
    char path[PATH_MAX];
    TRY(path_join(path, state, name));
    struct buffer line = {0};
    status code = vfs_read_file(env->vfs, path, KIB, &line);
    bool sound = code == OK && line.size == LINE_BYTES &&
                 slice_starts_with(buffer_slice(&line), text_slice(banner));
    if (sound) {
        line.data[LINE_BYTES - 1] = '\0';
        sound = hex_parse((const char *)line.data + sizeof banner - 1, out->secret, KEY_BYTES);
    }
    text_wipe(&line);
    TRY(code);
    if (!sound)
        return error_new(ERR_CORRUPT, "%s is damaged; delete it and enrol the server again", path);
    return identity_of_secret(out->secret, out);
}

status server_key_create(const struct env *env, const char *state, struct identity *out)
{
    char line[LINE_BYTES];
    TRY(identity_generate(env, out));
    memcpy(line, banner, sizeof banner);
    hex_format(line + sizeof banner - 1, out->secret, KEY_BYTES);
    line[LINE_BYTES - 1] = '\n';
    status code =
        vfs_replace_file(env->vfs, state, name, (struct slice){(uint8_t *)line, sizeof line});
    explicit_bzero(line, sizeof line);
    return code;
}
