#include "proxyd/server/config.h"

#include "base/process/logfmt.h"
#include "base/text/text.h"
#include "base/text/units.h"
#include "format/block/passphrase.h"
#include "proxyd/admin/daemons.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define DEFAULT_CACHE_BYTES (32 * MIB)

static const struct ini_key proxy_keys[] = {
    {.name = "listen", .required = true, .check = network_check_address},
    {.name = "data_port"},
    {.name = "name", .check = daemons_check_name},
    {.name = "passphrase_file", .is_path = true},
    {.name = "cache"},
    {0},
};

static const struct ini_key driver_keys[] = {{.name = "folder", .is_path = true}, {0}};

static const struct ini_section sections[] = {
    {"proxy", proxy_keys},
    {"etcd", etcd_config_keys},
    {"drivers", driver_keys},
    {"log", daemon_log_keys},
    {0},
};

static status read_passphrase_again(const struct proxy_config *config, struct buffer *out)
{
    const struct ini_entry *file = ini_find(&config->ini, "proxy", "passphrase_file");
    struct stat info;
    if (!file)
        return error_new(ERR_REFUSED, "the store has a passphrase, and %s names no passphrase_file",
                         config->ini.path);
    /* A pipe might never answer. */
    if (stat(file->value, &info) == 0 && !S_ISREG(info.st_mode))
        return error_new(ERR_REFUSED, "%s is no regular file, so the proxy must be restarted",
                         file->value);
    return passphrase_read_file(file->value, out, NULL);
}

static status give_passphrase(void *context, char *passphrase, size_t capacity, size_t *size)
{
    const struct proxy_config *config = context;
    struct buffer fresh = {0};
    const struct buffer *text = config->passphrase.size ? &config->passphrase : &fresh;
    status code = text == &fresh ? read_passphrase_again(config, &fresh) : OK;
    *size = code == OK ? MIN(text->size, capacity) : 0;
    if (*size)
        memcpy(passphrase, text->data, *size);
    text_wipe(&fresh);
    return code;
}

/* Where it listens, with the machine's name in place of a wildcard. */
static const char *name_by_default(struct proxy_config *config)
{
    const char *place = ini_text(&config->ini, "proxy", "listen") + strlen("tcp://");
    const char *port = strrchr(place, ':');
    char host[HOST_NAME_MAX + 1] = "";
    if (place + strspn(place, "0.*[]:") <= port)
        return place;
    (void)gethostname(host, HOST_NAME_MAX);
    (void)snprintf(config->default_name, sizeof config->default_name, "%s%s", host, port);
    return daemons_check_name(config->default_name) == OK ? config->default_name : port;
}

status proxy_config_read(const char *path, struct proxy_config *config)
{
    const struct ini *ini = &config->ini;
    TRY(ini_read(path, sections, &config->ini));
    TRY(etcd_config_read(ini, &config->etcd));
    const char *name = ini_text(ini, "proxy", "name");
    config->settings = (struct proxy_settings){
        .listen = ini_text(ini, "proxy", "listen"),
        .name = name ? name : name_by_default(config),
        .cache_bytes = DEFAULT_CACHE_BYTES,
        .passphrase = {give_passphrase, config},
    };
    const struct ini_entry *port = ini_find(ini, "proxy", "data_port");
    if (port)
        TRY(ini_blame(ini, port, network_parse_port(port->value, &config->settings.data_port)));
    const struct ini_entry *cache = ini_find(ini, "proxy", "cache");
    if (cache)
        TRY(ini_blame(ini, cache, size_parse(cache->value, &config->settings.cache_bytes)));
    const struct ini_entry *file = ini_find(ini, "proxy", "passphrase_file");
    if (!file)
        return OK;
    return ini_blame(
        ini, file,
        passphrase_read_file(file->value, &config->passphrase, &config->passphrase_lines));
}

status proxy_config_check_new_passphrase(const struct proxy_config *config)
{
    const struct ini_entry *file = ini_find(&config->ini, "proxy", "passphrase_file");
    if (!file)
        return OK;
    return ini_blame(
        &config->ini, file,
        passphrase_check_new(buffer_slice(&config->passphrase), config->passphrase_lines));
}

void proxy_config_free(struct proxy_config *config)
{
    text_wipe(&config->passphrase);
    ini_free(&config->ini);
}
