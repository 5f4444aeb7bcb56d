/* Creates a local store, in such a way that a crash leaves either a whole store or nothing in the
 * way of another try. The disks are labelled with map version 0 first, and such a disk may be taken
 * again. The label in the store's folder then makes the store exist. */
#include "local/local_store.h"

#include "cluster/map/failure_margin.h"
#include "cluster/map/placement.h"
#include "local/coordinator.h"
#include "proxyd/initial_map.h"
#include "storaged/disk/disk.h"
#include "storaged/disk/label.h"

#include <stdlib.h>
#include <string.h>

struct creation {
    const struct env *env;
    struct map *map;
    char folder[PATH_MAX];
    struct ARRAY_OF(struct file *) locks;
};

/* Makes a folder if it is missing, and holds it until we are done. */
static status take_folder(struct creation *creation, const char *path, char resolved[PATH_MAX])
{
    const struct vfs *vfs = creation->env->vfs;
    TRY(vfs_make_folders(vfs, path));
    TRY(vfs->resolve(vfs, path, resolved));
    struct label label;
    status code = label_read(creation->env, resolved, &label);
    bool taken = code == OK && (!label.has_disk_id || map_version(label.map) > 0);
    if (code == OK)
        map_release(label.map);
    if (taken || code == ERR_NEWER || code == ERR_CORRUPT)
        return error_new(ERR_EXISTS,
                         "%s already belongs to a Sherd store; use that, or name a new folder; if "
                         "that store's own folder is lost, run 'sherd recover'",
                         path);
    if (code != OK && code != ERR_MISSING)
        return code;

    TRY(ARRAY_RESERVE(&creation->locks, 1));
    code = vfs->lock(vfs, resolved, false, &creation->locks.items[creation->locks.count]);
    if (code == ERR_RETRY)
        return error_new(ERR_INVALID, "%s is named twice, or is in use", path);
    creation->locks.count += code == OK;
    return code;
}

static status add_disk(struct creation *creation, const struct disk_setting *setting)
{
    char path[PATH_MAX];
    uint8_t id[ID_BYTES];
    TRY(take_folder(creation, setting->path, path));
    env_random(creation->env, id, sizeof id);
    /* A disk inside the store's folder moves with it. */
    const char *inside = path_below(path, creation->folder);
    return map_add_disk(creation->map, id, inside ? inside : path, LOCAL_NODE,
                        setting->capacity_bytes);
}

struct inspection {
    const struct creation *creation;
    const char *folder;
};

/* Backups leave the store's folders out, so other files in one would silently go unsaved. */
static status refuse_other_file(void *context, const char *name, uint64_t size)
{
    (void)size;
    const struct inspection *inspection = context;
    const struct creation *creation = inspection->creation;
    char path[PATH_MAX], disk_path[PATH_MAX];
    TRY(path_join(path, inspection->folder, name));
    if (label_owns_name(name) || strcmp(name, "lost+found") == 0 ||
        strcmp(path, creation->folder) == 0 || path_below(creation->folder, path))
        return OK;
    if (strcmp(name, CONTAINERS_FOLDER) == 0)
        return disk_prepare(creation->env, inspection->folder);
    for (uint32_t disk = 0; disk < map_disk_count(creation->map); disk++) {
        TRY(map_disk_path(creation->map, disk, creation->folder, disk_path));
        if (strcmp(disk_path, path) == 0 || path_below(disk_path, path))
            return OK;
    }
    return error_new(ERR_EXISTS, "%s is not empty; name a new folder, such as %s/sherd",
                     inspection->folder, inspection->folder);
}

static status check_empty(const struct creation *creation, const char *folder)
{
    const struct vfs *vfs = creation->env->vfs;
    return vfs->list(vfs, folder, refuse_other_file, &(struct inspection){creation, folder});
}

static status note_devices(const struct creation *creation)
{
    const struct vfs *vfs = creation->env->vfs;
    uint64_t *devices = calloc(map_disk_count(creation->map) + 1, sizeof *devices);
    status code = devices ? OK : error_memory();
    for (uint32_t disk = 0; code == OK && disk < map_disk_count(creation->map); disk++) {
        char path[PATH_MAX];
        if ((code = map_disk_path(creation->map, disk, creation->folder, path)) == OK)
            code = vfs->device(vfs, path, &devices[disk]);
    }
    if (code == OK)
        (void)margin_note_devices(creation->map, devices);
    free(devices);
    return code;
}

static status label_disks(const struct creation *creation)
{
    for (uint32_t disk = 0; disk < map_disk_count(creation->map); disk++) {
        char path[PATH_MAX];
        TRY(map_disk_path(creation->map, disk, creation->folder, path));
        TRY(disk_prepare(creation->env, path));
        TRY(label_write(creation->env, path, map_disk(creation->map, disk)->id.data,
                        creation->map));
    }
    return OK;
}

static status create(struct creation *creation, const char *folder,
                     const struct store_settings *settings)
{
    char path[PATH_MAX];
    struct keyring keyring;
    create_keyring(creation->env, settings, &keyring);
    status code = create_map(creation->env, settings, &keyring, &creation->map);
    keyring_wipe(&keyring);
    TRY(code);
    TRY(take_folder(creation, folder, creation->folder));
    for (size_t i = 0; i < settings->disk_count; i++)
        TRY(add_disk(creation, &settings->disks[i]));
    TRY(path_join(path, creation->folder, "disk"));
    if (settings->disk_count == 0) {
        /* Look before creating anything in a folder that may be someone's home. */
        uint8_t id[ID_BYTES];
        env_random(creation->env, id, sizeof id);
        TRY(map_add_disk(creation->map, id, "disk", LOCAL_NODE, 0));
    }
    TRY(check_empty(creation, creation->folder));
    char resolved[PATH_MAX];
    if (settings->disk_count == 0)
        TRY(take_folder(creation, path, resolved));
    for (uint32_t disk = 0; disk < map_disk_count(creation->map); disk++) {
        TRY(map_disk_path(creation->map, disk, creation->folder, path));
        TRY(check_empty(creation, path));
    }
    TRY(note_devices(creation));
    if (!settings->redundancy)
        map_settings(creation->map)->redundancy = margin_suggest_redundancy(creation->map);
    map_settings(creation->map)->first_supernodes = settings->supernodes;
    TRY(placement_create(creation->map, settings->supernodes
                                            ? settings->supernodes
                                            : placement_supernodes(map_disk_count(creation->map), 0,
                                                                   map_width(creation->map))));
    TRY(label_disks(creation));
    map_header(creation->map)->version = 1;
    TRY(label_write(creation->env, creation->folder, NULL, creation->map));
    return label_disks(creation);
}

status local_store_create(const struct env *env, const char *folder,
                          const struct store_settings *settings)
{
    struct creation creation = {.env = env};
    status code = create(&creation, folder, settings);
    for (size_t i = 0; i < creation.locks.count; i++)
        file_close(creation.locks.items[i]);
    free(creation.locks.items);
    map_release(creation.map);
    return code;
}
