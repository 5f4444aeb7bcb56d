#include "client/key_file.h"

#include "base/text/ini.h"
#include "base/text/units.h"
#include "base/vfs.h"

#include <ctype.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>

enum {
    FORMAT_VERSION = 1,
    KEY_DIGITS = 2 * KEY_BYTES
};

static status check_version(const char *text)
{
    unsigned version;
    TRY(number_parse(text, 1, UINT_MAX, &version));
    if (version > FORMAT_VERSION)
        return error_new(ERR_NEWER, "a newer Sherd made this key file; upgrade to use it");
    return OK;
}

static const struct ini_key keys[] = {
    {.name = "version", .required = true, .check = check_version},
    {.name = "secret", .required = true},
    {.name = "proxies", .required = true},
    {0},
};

static status read_key(const struct ini *ini, const char *name, uint8_t out[KEY_BYTES])
{
    const struct ini_entry *entry = ini_find(ini, "key", name);
    for (char *digit = entry->value; *digit; digit++)
        *digit = (char)tolower((uint8_t)*digit);
    if (hex_parse(entry->value, out, KEY_BYTES))
        return OK;
    return ini_blame(ini, entry,
                     error_new(ERR_INVALID, "a key is %d hexadecimal digits", KEY_DIGITS));
}

status key_file_read(const char *path, struct client_key *out)
{
    static const struct ini_section sections[] = {{"key", keys}, {0}};
    struct ini ini = {0};
    uint8_t secret[KEY_BYTES];
    status code = ini_read(path, sections, &ini);
    if (code == OK)
        code = read_key(&ini, "secret", secret);
    if (code == OK)
        code = read_key(&ini, "proxies", out->proxies.bytes);
    if (code == OK)
        code = identity_of_secret(secret, &out->identity);
    explicit_bzero(secret, sizeof secret);
    ini_free(&ini);
    return code;
}

static status fill(struct file *file, const char *path, const struct client_key *key)
{
    char secret[KEY_DIGITS + 1], proxies[KEY_DIGITS + 1], text[512], folder[PATH_MAX];
    hex_format(secret, key->identity.secret, KEY_BYTES);
    hex_format(proxies, key->proxies.bytes, KEY_BYTES);
    int size = snprintf(text, sizeof text,
                        "# A client's key to a Sherd cluster. Whoever can read this can use it.\n"
                        "[key]\nversion = %d\nsecret = %s\nproxies = %s\n",
                        FORMAT_VERSION, secret, proxies);
    status code = file->ops->write(file, text, (size_t)size, 0);
    explicit_bzero(secret, sizeof secret);
    explicit_bzero(text, sizeof text);
    TRY(code);
    TRY(file->ops->sync(file));
    (void)snprintf(folder, sizeof folder, "%s", path);
    return vfs_system.sync_folder(&vfs_system, dirname(folder));
}

status key_file_write(const char *path, const struct client_key *key)
{
    struct file *file;
    TRY(vfs_system.open(&vfs_system, path, OPEN_CREATE, &file));
    struct error failure = {0};
    error_keep(&failure, fill(file, path, key));
    file_close(file);
    if (failure.code != OK)
        (void)vfs_system.remove(&vfs_system, path);
    return error_raise(&failure);
}
