/* Opens a local store: it locks the folder, finds the disks by their labels, and takes the newest
 * map among them. */
#include "local/coordinator.h"

#include "cluster/map/failure_margin.h"

#include "storaged/disk/label.h"

#include <stdlib.h>

status local_read_map(const struct env *env, const char *folder, struct map **out)
{
    struct label label;
    status code = disk_read_label(env, folder, &label);
    if (code == ERR_MISSING)
        return error_new(ERR_MISSING,
                         "%s is not a Sherd store; 'sherd init' creates one, and 'sherd recover' "
                         "brings one back from its disks",
                         folder);
    if (code == ERR_CORRUPT || code == ERR_UNAVAILABLE)
        return error_wrap(ERR_IO, "cannot open the store");
    TRY(code);
    if (label.has_disk_id) {
        map_release(label.map);
        return error_new(ERR_INVALID, "%s is a disk of a store, not the store's folder", folder);
    }
    *out = label.map;
    return OK;
}

static void keep_newer(struct map **kept, struct map *map)
{
    if (*kept && !(map_is_newer(map, *kept) && map_disk_count(map) >= map_disk_count(*kept)))
        return;
    map_release(*kept);
    *kept = map_retain(map);
}

status local_find_newest_map(const struct env *env, const char *folder, struct map **out)
{
    TRY(local_read_map(env, folder, out));
    for (uint32_t disk = 0; disk < map_disk_count(*out); disk++) {
        char path[PATH_MAX];
        struct label label;
        if (map_disk_is_removed(*out, disk) || map_disk_path(*out, disk, folder, path) != OK ||
            disk_read_label(env, path, &label) != OK)
            continue;
        if (map_same_store(label.map, *out))
            keep_newer(out, label.map);
        map_release(label.map);
    }
    return OK;
}

/* A disk is known by the id in its label, at whichever of the store's paths it turns up. */
static status admit(struct local *local, uint32_t place, const char *path,
                    const struct label *label)
{
    uint32_t number;
    if (!label->has_disk_id || !map_same_store(label->map, local->map)) {
        local->absences.items[place] = DISK_FOREIGN;
        return OK;
    }
    const struct map *newest = map_is_newer(label->map, local->map) ? label->map : local->map;
    if (!map_find_disk(newest, (struct slice){label->disk_id, ID_BYTES}, &number) ||
        disk_list_find(&local->disks, number))
        return OK;
    struct disk *disk;
    TRY(disk_open(local->env, path, newest, number, &disk));
    disk_list_add(&local->disks, disk);
    keep_newer(&local->map, label->map);
    keep_newer(&local->disks_map, label->map);
    return OK;
}

static status look_for_disk(struct local *local, uint32_t place)
{
    char path[PATH_MAX];
    struct label label;
    TRY(ARRAY_PUSH(&local->absences, DISK_ABSENT));
    if (map_disk_is_removed(local->map, place))
        return OK;
    TRY(map_disk_path(local->map, place, local->folder, path));
    status code = disk_read_label(local->env, path, &label);
    if (code == OK) {
        code = admit(local, place, path, &label);
        map_release(label.map);
    }
    if (code == ERR_NEWER || code == ERR_MEMORY || code == ERR_RETRY)
        return code;
    if (code == ERR_UNAVAILABLE) {
        local->absences.items[place] = DISK_HUNG;
    } else if (code != OK && code != ERR_MISSING) {
        local->absences.items[place] = DISK_FAILED;
        env_log(local->env, LOG_WARNING, "%s", error_message());
    }
    return OK;
}

/* Notes which disks share a device. The map is edited in place, which is safe since no other thread
 * has it yet, and the edit is stored with its next change. */
static status note_devices(struct local *local)
{
    uint64_t *devices = calloc(map_disk_count(local->map) + 1, sizeof *devices);
    if (!devices)
        return error_memory();
    for (size_t i = 0; i < local->disks.count; i++)
        devices[local->disks.items[i]->number] = local->disks.items[i]->device;
    (void)margin_note_devices(local->map, devices);
    free(devices);
    return OK;
}

static status take_folder(struct local *local, const char *folder)
{
    TRY(watchdog_new(local->env, folder, &local->watchdog));
    const struct vfs *vfs = watchdog_env(local->watchdog)->vfs;
    status code = vfs->resolve(vfs, folder, local->folder);
    if (code == OK)
        code = vfs->lock(vfs, local->folder, true, &local->lock);
    if (code == ERR_RETRY)
        return error_new(code, "another process has the store %s", local->folder);
    return code == ERR_UNAVAILABLE ? ERR_IO : code;
}

static status start(struct local *local, const char *folder)
{
    local->monitor = monitor_new(local->env);
    local->changing = monitor_new(local->env);
    if (!local->monitor || !local->changing)
        return error_memory();
    TRY(take_folder(local, folder));
    TRY(local_read_map(local->env, local->folder, &local->map));
    TRY(pool_new(local->env, LABEL_THREADS, &local->pool));
    TRY(disk_list_begin(&local->disks));
    for (uint32_t place = 0; place < map_disk_count(local->map); place++)
        TRY(look_for_disk(local, place));
    return note_devices(local);
}

status local_open(const struct env *env, const char *folder, struct local **out)
{
    struct local *local = calloc(1, sizeof *local);
    if (!local)
        return error_memory();
    local->coordinator.ops = &local_ops;
    local->env = env;
    local->held_generation = NO_JOB;
    status code = start(local, folder);
    if (code != OK) {
        local_close(local);
        return code;
    }
    *out = local;
    return OK;
}

void local_close(struct local *local)
{
    if (!local)
        return;
    pool_free(local->pool);
    disk_list_end(&local->disks);
    free(local->absences.items);
    map_release(local->map);
    map_release(local->disks_map);
    monitor_free(local->monitor);
    monitor_free(local->changing);
    file_close(local->lock);
    watchdog_free(local->watchdog);
    free(local);
}

/* ---- After a rollback ---- */

/* Whether the folder has a newer map than every disk. A power cut in the middle of a change can
 * leave this too, but never an index that is ahead of the disks. */
static bool is_folder_ahead(struct local *local)
{
    bool is_ahead = local->disks_map && map_version(local->map) > map_version(local->disks_map);
    for (uint32_t disk = 0; is_ahead && disk < map_disk_count(local->map); disk++)
        is_ahead = map_disk_is_removed(local->map, disk) ||
                   coordinator_disk_is_up(&local->coordinator, disk);
    return is_ahead;
}

/* Only the folder is written, so the newer disks can still be put back. The keys stay the newest,
 * since they open all that older ones do. */
static status rewind_folder(struct local *local)
{
    char index[PATH_MAX];
    struct map *old = local->disks_map;
    TRY(path_join(index, local->folder, INDEX_FOLDER));
    TRY(kv_destroy(index));
    TRY(field_set(&map_settings(old)->keyring, slice_of_field(map_settings(local->map)->keyring)));
    TRY(field_set(&map_settings(old)->key_digest,
                  slice_of_field(map_settings(local->map)->key_digest)));
    map_header(old)->changed_ns++;
    TRY(label_write(watchdog_env(local->watchdog), local->folder, NULL, old));
    env_log(local->env, LOG_WARNING,
            "every disk is older than the store's folder, as after a rollback; going on from what "
            "the disks hold, without the snapshots that were made since");
    return OK;
}

status local_open_storage(struct local *local, struct storage **out)
{
    bool is_rolled_back = false;
    TRY(storage_open(local->env, &local->coordinator, NULL, &local->disks, local->folder,
                     (struct index_policy){0}, out));
    if (is_folder_ahead(local))
        TRY(storage_is_ahead_of_disks(*out, &is_rolled_back));
    if (!is_rolled_back)
        return OK;
    storage_close(*out);
    *out = NULL;
    TRY(rewind_folder(local));
    return error_new(ERR_RETRY, "the store %s must be opened again, after a rollback",
                     local->folder);
}
