/* This file keeps a server's labels up to date and sound, and wipes those of removed disks. */
#include "storaged/disk/label.h"
#include "storaged/maintenance/disk_upkeep.h"

#include <string.h>

static status wipe_at(const struct env *env, const char *path, const uint8_t *id)
{
    struct watchdog *watchdog;
    struct label label;
    TRY(watchdog_new(env, path, &watchdog));
    status code = label_read(watchdog_env(watchdog), path, &label);
    if (code == OK) {
        map_release(label.map);
        if (label.has_disk_id && memcmp(label.disk_id, id, ID_BYTES) == 0)
            code = label_wipe(watchdog_env(watchdog), path, id);
    }
    watchdog_free(watchdog);
    return code == ERR_MISSING ? OK : code;
}

static status wipe_disk(struct disk_upkeep *upkeep, const struct map *map, uint32_t number)
{
    struct disk *disk = disk_list_find(upkeep->server->disks, number);
    char path[PATH_MAX];
    if (disk) {
        disk_set_wiped(disk, true);
        return disk_state(disk) == DISK_HUNG ? error_new(ERR_IO, "%s hangs", disk->path)
                                             : wipe_at(upkeep->server->env, disk->path, disk->id);
    }
    TRY(map_disk_path(map, number, upkeep->server->folder, path));
    return wipe_at(upkeep->server->env, path, map_disk(map, number)->id.data);
}

/* A disk of another server is not at its path here, or else is just as due to be wiped. */
static void wipe_all_removed(struct disk_upkeep *upkeep)
{
    monitor_lock(upkeep->adding_disk);
    SCOPED_MAP *map = coordinator_map(upkeep->server->coordinator);
    for (uint32_t number = 0; number < map_disk_count(map); number++)
        if (map_disk_is_removed(map, number) && wipe_disk(upkeep, map, number) != OK)
            env_log(upkeep->server->env, LOG_WARNING,
                    "a removed disk may still hold the store's keys: %s", error_message());
    monitor_unlock(upkeep->adding_disk);
}

static status change_nothing(void *context, struct map *draft)
{
    (void)context, (void)draft;
    return OK;
}

/* Any change of a local store's map writes the label in its folder. */
static status repair_own_label(struct disk_upkeep *upkeep, uint64_t *repaired)
{
    unsigned damaged, left;
    TRY(label_check(upkeep->server->env, upkeep->server->folder, &damaged));
    if (damaged == 0)
        return OK;
    TRY(coordinator_change(upkeep->server->coordinator, change_nothing, NULL));
    TRY(label_check(upkeep->server->env, upkeep->server->folder, &left));
    *repaired += damaged - MIN(damaged, left);
    return OK;
}

status upkeep_repair_labels(struct disk_upkeep *upkeep, uint64_t *repaired)
{
    struct coordinator *coordinator = upkeep->server->coordinator;
    struct error failure = {0};
    wipe_all_removed(upkeep);
    SCOPED_MAP *map = coordinator_map(coordinator);
    for (size_t i = 0; i < upkeep->server->disks->count; i++)
        if (coordinator_disk_is_up(coordinator, upkeep->server->disks->items[i]->number))
            error_keep(&failure, disk_repair_label(upkeep->server->disks->items[i], map, repaired));
    if (!upkeep->server->has_peers)
        error_keep(&failure, repair_own_label(upkeep, repaired));
    return error_raise(&failure);
}

bool disk_belongs_to(const struct map *map, uint32_t server, uint32_t number)
{
    return number < map_disk_count(map) && map_disk(map, number)->server == server &&
           !map_disk_is_removed(map, number);
}

/* The labels let this server start without etcd, and carry the keys for a recovery. */
void upkeep_write_labels(struct disk_upkeep *upkeep)
{
    SCOPED_MAP *map = coordinator_map(upkeep->server->coordinator);
    for (size_t i = 0;
         map_version(map) != upkeep->labelled_version && i < upkeep->server->disks->count; i++) {
        struct disk *disk = upkeep->server->disks->items[i];
        /* A disk may have been added since this map was taken. The next call labels it. */
        if (disk->number < map_disk_count(map) && !disk_has_failed(disk) &&
            !map_disk_is_removed(map, disk->number) && disk_label(disk, map) != OK &&
            map_disk(map, disk->number)->intake == INTAKE_OPEN)
            env_log(upkeep->server->env, LOG_WARNING, "a label is out of date: %s",
                    error_message());
    }
    upkeep->labelled_version = map_version(map);
}

/* A server that has started without etcd may have gone by a map that lacks some of its disks. */
static void catch_up_on_disks(struct disk_upkeep *upkeep)
{
    const struct map *before = upkeep->disks_map;
    struct map *map = coordinator_map(upkeep->server->coordinator);
    for (uint32_t number = 0; map != before && number < map_disk_count(map); number++) {
        bool was_tried = disk_belongs_to(before, upkeep->server_number, number) &&
                         disk_belongs_to(map, upkeep->server_number, number) &&
                         slice_compare(slice_of_field(map_disk(before, number)->path),
                                       slice_of_field(map_disk(map, number)->path)) == 0;
        if (disk_belongs_to(map, upkeep->server_number, number) && !was_tried &&
            upkeep_resume_disk(upkeep, map, number) != OK)
            env_log(upkeep->server->env, LOG_WARNING, "leaving out an added disk: %s",
                    error_message());
    }
    map_release(upkeep->disks_map);
    upkeep->disks_map = map;
}

/* By a map that etcd has just confirmed, since an old one may not show that a disk was taken back.
 */
static void wipe_removed_disks(struct disk_upkeep *upkeep)
{
    uint64_t removed = 0;
    for (size_t i = 0; i < map_disk_count(upkeep->disks_map); i++)
        removed += map_disk(upkeep->disks_map, i)->server == upkeep->server_number &&
                           !disk_belongs_to(upkeep->disks_map, upkeep->server_number, (uint32_t)i)
                       ? i + 1
                       : 0;
    if (removed == upkeep->wiped || !coordinator_membership(upkeep->server->coordinator).current)
        return;
    wipe_all_removed(upkeep);
    upkeep->wiped = removed;
}

void upkeep_follow_map(struct disk_upkeep *upkeep)
{
    catch_up_on_disks(upkeep);
    upkeep_write_labels(upkeep);
    wipe_removed_disks(upkeep);
}
