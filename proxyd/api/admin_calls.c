/* The calls about the store as a whole. */
#include "proxyd/api/api_private.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_WARNINGS = 32
};

static status warn_of_absent(struct coordinator *coordinator, struct buffer *out)
{
    static const char *const complaints[] = {[DISK_ABSENT] = "is absent",
                                             [DISK_FOREIGN] = "belongs to another store",
                                             [DISK_FAILED] = "cannot be used",
                                             [DISK_HUNG] = "hangs"};
    struct map *map = coordinator_map(coordinator);
    for (uint32_t disk = 0, count = 0; disk < map_disk_count(map) && count < MAX_WARNINGS; disk++) {
        struct disk_status found;
        char line[PATH_MAX + 400];
        if (coordinator_disk_is_up(coordinator, disk) ||
            map_disk(map, disk)->duty == PB__DISK_DUTY__DUTY_REMOVED ||
            (!map_disk_is_needed(map, disk) && !map_disk_serves(map, disk)) ||
            coordinator->ops->describe_absent(coordinator, disk, &found) != OK)
            continue;
        bool has_node = map_is_cluster(map);
        (void)snprintf(line, sizeof line, "the store is degraded: disk %s%s%.255s %s", found.path,
                       has_node ? " of " : "", has_node ? map_disk(map, disk)->node : "",
                       complaints[found.state]);
        buffer_put(out, line, strlen(line) + 1);
        count++;
    }
    map_release(map);
    return buffer_status(out);
}

status serve_hello(struct visit *visit)
{
    const struct store_info *info = &visit->proxy->info;
    struct buffer warnings = {0};
    status code = warn_of_absent(visit->proxy->coordinator, &warnings);
    Pb__Hello hello = PB__HELLO__INIT;
    hello.store_id = field_borrow((struct slice){info->id, ID_BYTES});
    hello.width = info->width;
    hello.redundancy = proxy_default_class(visit->proxy);
    hello.hash = info->hash;
    hello.address_secret = field_borrow((struct slice){info->address_secret, SECRET_BYTES});
    hello.cut_seed = field_borrow((struct slice){info->cut_seed, SECRET_BYTES});
    hello.key_prefix = field_borrow_text(visit->grant.prefix);
    hello.folders = field_borrow(visit->api->folders);
    hello.warnings = field_borrow(buffer_slice(&warnings));
    if (code == OK)
        code = message_pack(&hello.base, &visit->detail);
    buffer_free(&warnings);
    return code;
}

status serve_status(struct visit *visit)
{
    struct store_report report;
    TRY(proxy_status(visit->proxy, &report));
    status code = store_report_encode(&report, &visit->detail);
    store_report_free(&report);
    return code;
}

status serve_scrub_step(struct visit *visit)
{
    struct scrub_progress progress;
    TRY(scrub_progress_decode(slice_of_field(visit->request->detail), &progress));
    TRY(proxy_scrub_step(visit->proxy, &progress));
    return scrub_progress_encode(&progress, &visit->detail);
}

static void log_deed(const struct visit *visit, const char *deed, const char *name)
{
    env_log(visit->proxy->env, LOG_INFO, "'%s' %s '%s'", visit->grant.name, deed, name);
}

status serve_rebuild_step(struct visit *visit)
{
    struct rebuild_progress progress;
    TRY(rebuild_progress_decode(slice_of_field(visit->request->detail), &progress));
    TRY(proxy_rebuild_step(visit->proxy, &progress));
    return rebuild_progress_encode(&progress, &visit->detail);
}

status serve_add_disk(struct visit *visit)
{
    Pb__NewDisk *disk;
    char path[PATH_MAX], node[PATH_MAX];
    if (message_unpack(&pb__new_disk__descriptor, slice_of_field(visit->request->detail), &disk) !=
        OK)
        return ERR_INVALID;
    bool fits = field_copy_text(path, sizeof path, disk->path) &&
                field_copy_text(node, sizeof node, disk->node);
    uint64_t capacity_bytes = disk->capacity_bytes;
    message_free(disk);
    if (!fits || path[0] != '/')
        return error_new(ERR_INVALID, "name a disk by an absolute path of under %d bytes",
                         PATH_MAX);
    TRY(proxy_add_disk(visit->proxy, node, path, capacity_bytes));
    log_deed(visit, "added the disk", path);
    return OK;
}

status serve_drain_disks(struct visit *visit)
{
    TRY(proxy_drain_disks(visit->proxy, &visit->disks));
    env_log(visit->proxy->env, LOG_INFO, "'%s' began to drain %zu disk(s)", visit->grant.name,
            visit->disks.count);
    return OK;
}

status serve_remove_disks(struct visit *visit)
{
    TRY(proxy_remove_disks(visit->proxy, &visit->disks, visit->request->force));
    env_log(visit->proxy->env, LOG_INFO, "'%s' removed %zu disk(s)", visit->grant.name,
            visit->disks.count);
    return OK;
}

status serve_tune(struct visit *visit)
{
    struct tuning changes;
    TRY(tuning_decode(slice_of_field(visit->request->detail), &changes));
    return proxy_tune(visit->proxy, &changes);
}

status serve_set_passphrase(struct visit *visit)
{
    struct slice passphrase = slice_of_field(visit->request->detail);
    if (passphrase.size > PASSPHRASE_MAX_BYTES)
        return error_new(ERR_INVALID, "a passphrase has at most %d bytes", PASSPHRASE_MAX_BYTES);
    TRY(proxy_set_passphrase(visit->proxy, passphrase));
    visit_log_event(visit, "changed the passphrase", "");
    return OK;
}

status serve_reseal_step(struct visit *visit)
{
    struct reseal_progress progress;
    TRY(reseal_progress_decode(slice_of_field(visit->request->detail), &progress));
    TRY(proxy_reseal_step(visit->proxy, &progress));
    return reseal_progress_encode(&progress, &visit->detail);
}

static status check_client_keys(const struct visit *visit)
{
    return visit->api->client_keys
               ? OK
               : error_new(ERR_INVALID, "keys are for a cluster; a local store has its passphrase");
}

status serve_add_key(struct visit *visit)
{
    struct grant grant;
    TRY(check_client_keys(visit));
    TRY(grant_decode(slice_of_field(visit->request->detail), &grant));
    TRY(client_keys_add(visit->api->client_keys, &grant));
    visit_log_event(visit, "added the key", grant.name);
    return OK;
}

status serve_list_keys(struct visit *visit)
{
    struct grants grants = {0};
    struct buffer row = {0};
    TRY(check_client_keys(visit));
    status code = client_keys_list(visit->api->client_keys, &grants);
    for (size_t i = 0; code == OK && i < grants.count; i++) {
        buffer_clear(&row);
        code = grant_encode(&grants.items[i], &row);
        buffer_put_sized(&visit->list, row.data, row.size);
    }
    buffer_free(&row);
    free(grants.items);
    return code;
}

status serve_revoke_key(struct visit *visit)
{
    char name[GRANT_MAX_TEXT_BYTES + 1];
    TRY(check_client_keys(visit));
    if (!field_copy_text(name, sizeof name, visit->request->detail))
        return error_new(ERR_INVALID, "a key's name has at most %d bytes", GRANT_MAX_TEXT_BYTES);
    TRY(client_keys_revoke(visit->api->client_keys, name));
    visit_log_event(visit, "revoked the key", name);
    return OK;
}
