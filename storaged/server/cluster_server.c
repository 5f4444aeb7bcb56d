#include "storaged/server/cluster_server.h"

#include "storaged/disk/disk.h"
#include "storaged/disk/label.h"
#include "storaged/server/server_key.h"
#include "storaged/server/supervisor.h"

#include <stdlib.h>

struct storage_node {
    const struct env *env;
    struct storage_settings settings;
    struct disk_setting *disks; /* a copy, for the settings */
    struct identity identity;
    struct file *lock;
    struct members *members;
    struct supervisor *supervisor;
};

/* The newest map on the disks that names this server, or NULL. */
static status read_newest_map(const struct storage_node *node,
                              const struct storage_settings *settings, struct map **out)
{
    for (size_t i = 0; i < settings->disk_count; i++) {
        struct label label;
        uint32_t server;
        status code = disk_read_label(node->env, settings->disks[i].path, &label);
        if (code == ERR_NEWER || code == ERR_MEMORY)
            return code;
        if (code != OK)
            continue;
        if (map_find_server(label.map, public_key_slice(&node->identity.key), &server) &&
            (!*out || map_is_newer(label.map, *out))) {
            map_release(*out);
            *out = map_retain(label.map);
        }
        map_release(label.map);
    }
    return OK;
}

static status keep_settings(struct storage_node *node, const struct storage_settings *settings)
{
    if (!(node->disks = calloc(settings->disk_count + 1, sizeof *node->disks)))
        return error_memory();
    for (size_t i = 0; i < settings->disk_count; i++)
        node->disks[i] = settings->disks[i];
    node->settings = *settings;
    node->settings.disks = node->disks;
    return OK;
}

static status start(struct storage_node *node, const struct fabric *fabric,
                    struct consensus *consensus, const struct storage_settings *settings)
{
    const struct env *env = node->env;
    TRY(keep_settings(node, settings));
    status code = server_key_read(env, settings->state, &node->identity);
    if (code == ERR_MISSING)
        return error_new(ERR_REFUSED, "this server is not enrolled; run 'sherd cluster enrol'");
    TRY(code);
    code = env->vfs->lock(env->vfs, settings->state, true, &node->lock);
    TRY(code == ERR_RETRY ? error_new(ERR_EXISTS, "another server uses %s", settings->state)
                          : code);

    SCOPED_MAP *map = NULL;
    TRY(read_newest_map(node, settings, &map));
    TRY(members_new(env, consensus, map, &node->members));
    return supervisor_start(
        &(struct engine_host){env, fabric, &node->settings, &node->identity, node->members},
        &node->supervisor);
}

status storage_node_start(const struct env *env, const struct fabric *fabric,
                          struct consensus *consensus, const struct storage_settings *settings,
                          struct storage_node **out)
{
    struct storage_node *node = calloc(1, sizeof *node);
    if (!node)
        return error_memory();
    node->env = env;
    struct error failure = {0};
    error_keep(&failure, start(node, fabric, consensus, settings));
    if (failure.code == OK)
        *out = node;
    else
        storage_node_stop(node);
    return error_raise(&failure);
}

void storage_node_stop(struct storage_node *node)
{
    if (!node)
        return;
    supervisor_stop(node->supervisor);
    members_free(node->members);
    file_close(node->lock);
    identity_wipe(&node->identity);
    free(node->disks);
    free(node);
}
