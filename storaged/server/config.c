#include "storaged/server/config.h"

#include "base/process/file_owner.h"
#include "base/process/logfmt.h"
#include "base/text/text.h"
#include "base/text/user_path.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

enum {
    MAX_NODE_BYTES = 255
};

static status check_node(const char *name)
{
    if (strlen(name) > MAX_NODE_BYTES || !utf8_is_valid(text_slice(name)))
        return error_new(ERR_INVALID, "a node's name is at most %d bytes of UTF-8", MAX_NODE_BYTES);
    return OK;
}

static status check_reachable(const char *address)
{
    static const char *const wildcards[] = {"tcp://*:", "tcp://0.0.0.0:", "tcp://[::]:"};
    for (size_t i = 0; i < COUNT_OF(wildcards); i++) {
        if (slice_starts_with(text_slice(address), text_slice(wildcards[i])))
            return error_new(ERR_INVALID, "others cannot reach %s; that belongs in listen",
                             address);
    }
    return network_check_address(address);
}

static status check_proxies(const char *location)
{
    if (!location_is_cluster(location))
        return error_new(ERR_INVALID, "name the proxies as tcp://HOST:PORT[,...]");
    return OK;
}

static const struct ini_key server_keys[] = {
    {.name = "node", .check = check_node},
    {.name = "address", .required = true, .check = check_reachable},
    {.name = "listen", .check = network_check_address},
    {.name = "data_port"},
    {.name = "state", .required = true, .is_path = true, .is_folder = true},
    {.name = "disk", .required = true, .repeats = true, .is_path = true, .is_folder = true},
    {0},
};

static const struct ini_key driver_keys[] = {
    {.name = "folder", .is_path = true},
    {.name = "store", .check = check_proxies},
    {.name = "key_file", .is_path = true},
    {0},
};

static const struct ini_section sections[] = {
    {"server", server_keys},
    {"etcd", etcd_config_keys},
    {"drivers", driver_keys},
    {"log", daemon_log_keys},
    {0},
};

static struct slice without_last_slashes(const char *path)
{
    struct slice name = text_slice(path);
    while (name.size > 1 && name.data[name.size - 1] == '/')
        name.size--;
    return name;
}

static bool is_same_path(const char *a, const char *b)
{
    return slice_compare(without_last_slashes(a), without_last_slashes(b)) == 0;
}

static status add_disk(struct storage_config *config, const char *spec)
{
    struct disk_settings *disks = &config->disks;
    TRY(disk_settings_add(disks, spec));
    const char *path = disks->items[disks->count - 1].path;
    if (is_same_path(path, config->settings.state))
        return error_new(ERR_INVALID, "%s is the state folder too", path);
    for (size_t i = 0; i + 1 < disks->count; i++) {
        if (is_same_path(path, disks->items[i].path))
            return error_new(ERR_INVALID, "%s is named twice", path);
    }
    return OK;
}

status storage_config_read(const char *path, struct storage_config *config)
{
    const struct ini *ini = &config->ini;
    TRY(ini_read(path, sections, &config->ini));
    TRY(etcd_config_read(ini, &config->etcd));

    struct storage_settings *settings = &config->settings;
    *settings = (struct storage_settings){
        .node = ini_text(ini, "server", "node"),
        .address = ini_text(ini, "server", "address"),
        .listen = ini_text(ini, "server", "listen"),
        .state = ini_text(ini, "server", "state"),
    };
    const struct ini_entry *port = ini_find(ini, "server", "data_port");
    if (port)
        TRY(ini_blame(ini, port, network_parse_port(port->value, &settings->data_port)));
    if (!settings->listen)
        settings->listen = settings->address;
    if (!settings->node) {
        if (gethostname(config->host_name, sizeof config->host_name) != 0)
            return error_errno(errno, "%s names no node, and the host's name is unknown", path);
        settings->node = config->host_name;
    }
    for (const struct ini_entry *entry = ini_find(ini, "server", "disk"); entry;
         entry = ini_next(ini, entry))
        TRY(ini_blame(ini, entry, add_disk(config, entry->value)));
    settings->disks = config->disks.items;
    settings->disk_count = config->disks.count;
    return OK;
}

void storage_config_free(struct storage_config *config)
{
    disk_settings_free(&config->disks);
    ini_free(&config->ini);
}

void storage_config_hand_back(const struct storage_config *config)
{
    const struct storage_settings *settings = &config->settings;
    owner_hand_back(settings->state);
    for (size_t i = 0; i < settings->disk_count; i++)
        owner_hand_back(settings->disks[i].path);
}
