/* Adding a disk to a server that is running. It is labelled first, so that a try which was cut
 * short is taken up by the next. */
#include "storaged/chain/chain.h"

#include "storaged/disk/guests.h"

#include "storaged/disk/label.h"

#include <string.h>

struct recruit {
    const char *path; /* as the map is to have it */
    uint8_t id[ID_BYTES];
    uint64_t capacity_bytes;
    uint32_t sibling, number;
};

static status refuse_stranger(void *path, const char *name, uint64_t size)
{
    (void)size;
    if (label_owns_name(name) || strcmp(name, "lost+found") == 0 ||
        strcmp(name, CONTAINERS_FOLDER) == 0)
        return OK;
    return error_new(ERR_EXISTS, "%s is not empty; name a new folder, such as %s/sherd",
                     (char *)path, (char *)path);
}

static status identify(const struct env *env, const struct map *map, char *path,
                       uint8_t id[ID_BYTES])
{
    struct label label;
    status code = label_read(env, path, &label);
    if (code == OK) {
        bool is_ours = label.has_disk_id && map_same_store(label.map, map);
        map_release(label.map);
        memcpy(id, label.disk_id, ID_BYTES);
        if (!label.has_disk_id)
            return error_new(ERR_EXISTS, "%s is a store's own folder", path);
        return is_ours ? OK : error_new(ERR_EXISTS, "%s belongs to another store", path);
    }
    if (code != ERR_MISSING)
        return code;
    if (label_is_wiped_from(env, path, map, id))
        return label_write(env, path, id, map);
    TRY(env->vfs->list(env->vfs, path, refuse_stranger, path));
    TRY(disk_prepare(env, path));
    env_random(env, id, ID_BYTES);
    return label_write(env, path, id, map);
}

static status enter(void *context, struct map *draft)
{
    struct recruit *recruit = context;
    if (recruit->sibling >= draft->pb->n_disks)
        return error_new(ERR_INVALID, "there is no such disk");
    const Pb__Disk *sibling = draft->pb->disks[recruit->sibling];
    if (!map_find_disk(draft, (struct slice){recruit->id, ID_BYTES}, &recruit->number)) {
        TRY(map_add_disk(draft, recruit->id, recruit->path, sibling->node, 0));
        draft->pb->disks[recruit->number]->idle = true;
    }
    Pb__Disk *disk = draft->pb->disks[recruit->number];
    disk->idle |= disk->duty == PB__DISK_DUTY__DUTY_REMOVED;
    disk->duty = PB__DISK_DUTY__DUTY_SERVING;
    disk->server = sibling->server;
    disk->capacity_bytes = recruit->capacity_bytes ? recruit->capacity_bytes : disk->capacity_bytes;
    if (disk != sibling)
        TRY(field_set_text(&disk->node, sibling->node));
    return field_set(&disk->path, slice_of_field(field_borrow_text(recruit->path)));
}

static status take_into_service(struct storage *storage, const char *path, uint32_t number)
{
    struct map *map = coordinator_map(storage->around.coordinator);
    struct disk *disk = disk_list_find(storage->disks, number);
    status code = OK;
    if (disk) {
        disk_set_wiped(disk, false);
        disk_set_capacity(disk, map->pb->disks[number]->capacity_bytes);
    } else if ((code = disk_open(storage->around.env, path, map, number, &disk)) == OK) {
        code = disk_replay(disk, storage->around.index, map);
        if (code == OK)
            disk_list_add(storage->disks, disk);
        else
            disk_close(disk);
    }
    map_release(map);
    return code;
}

static bool answers_in_place(struct transport *transport, uint32_t disk)
{
    struct disk_status found;
    return transport->ops->describe(transport, disk, &found) == OK && found.state == DISK_OK &&
           !found.is_moved;
}

/* A server that has just taken a disk, or that etcd does not hear, has no lease for it. One that
 * has just died still has. */
static bool serves_elsewhere(const struct surroundings *around, uint32_t disk)
{
    struct coordinator *coordinator = around->coordinator;
    if (!around->has_peers || coordinator->ops->standing(coordinator, disk) & STANDING_OURS)
        return false;
    return answers_in_place(around->transport, disk) ||
           !coordinator_outwait_lease(coordinator, around->env, disk);
}

/* Of two copies of a disk, the one that is in service has what was written last. */
static status refuse_copy(struct storage *storage, const struct map *map, const char *path,
                          uint32_t number)
{
    const struct disk *twin = disk_list_find(storage->disks, number);
    if (twin && strcmp(twin->path, path) != 0)
        return error_new(ERR_EXISTS, "%s is a copy of the disk %s", path, twin->path);
    if (serves_elsewhere(&storage->around, number))
        return error_new(ERR_EXISTS, "%s is a copy of a disk that is in service on %s", path,
                         map->pb->disks[number]->node);
    return OK;
}

static status recruit_disk(struct storage *storage, const struct env *env, struct recruit *recruit,
                           const char *path)
{
    char resolved[PATH_MAX];
    TRY(vfs_make_folders(env->vfs, path));
    TRY(env->vfs->resolve(env->vfs, path, resolved));
    storage->around.coordinator->ops->refresh(storage->around.coordinator);
    struct map *map = coordinator_map(storage->around.coordinator);
    status code = identify(env, map, resolved, recruit->id);
    bool is_known =
        code == OK && map_find_disk(map, (struct slice){recruit->id, ID_BYTES}, &recruit->number);
    if (is_known)
        code = refuse_copy(storage, map, resolved, recruit->number);
    map_release(map);
    TRY(code);
    bool is_guest = is_known && guests_have(storage->guests, recruit->number, resolved);
    if (!is_guest && !(is_known && disk_list_find(storage->disks, recruit->number))) {
        struct file *lock;
        code = env->vfs->lock(env->vfs, resolved, false, &lock);
        TRY(code == ERR_RETRY ? error_new(ERR_EXISTS, "%s is in use", resolved) : code);
        file_close(lock);
    }

    /* A disk inside a local store's folder moves with it. */
    const char *inside = storage->around.has_peers ? NULL : path_below(resolved, storage->folder);
    recruit->path = inside ? inside : resolved;
    TRY(coordinator_change(storage->around.coordinator, enter, recruit));
    if (is_guest)
        guests_release(storage->guests, recruit->number);
    TRY(take_into_service(storage, resolved, recruit->number));
    /* It may hold what a view that was loaded without it lacks. */
    storage_forget_views(storage);
    return OK;
}

void storage_set_guests(struct storage *storage, struct guests *guests)
{
    storage->guests = guests;
}

static status resume_disk(struct storage *storage, const struct map *map, uint32_t number)
{
    char path[PATH_MAX];
    struct label label;
    TRY(map_disk_path(map, number, "", path));
    TRY(disk_read_label(storage->around.env, path, &label));
    bool is_it =
        label.has_disk_id && memcmp(label.disk_id, map->pb->disks[number]->id.data, ID_BYTES) == 0;
    map_release(label.map);
    if (!is_it)
        return error_new(ERR_INVALID, "%s is another disk", path);
    if (guests_have(storage->guests, number, path))
        guests_release(storage->guests, number);
    TRY(take_into_service(storage, path, number));
    storage_forget_views(storage);
    return OK;
}

status storage_resume_disk(struct storage *storage, const struct map *map, uint32_t number)
{
    monitor_lock(storage->recruiting);
    status code = disk_list_find(storage->disks, number) ? OK : resume_disk(storage, map, number);
    monitor_unlock(storage->recruiting);
    return code;
}

status storage_add_disk(struct storage *storage, uint32_t sibling, const char *path,
                        uint64_t capacity_bytes)
{
    struct watchdog *watchdog;
    TRY(watchdog_new(storage->around.env, path, &watchdog));
    monitor_lock(storage->recruiting);
    status code =
        recruit_disk(storage, watchdog_env(watchdog),
                     &(struct recruit){.capacity_bytes = capacity_bytes, .sibling = sibling}, path);
    monitor_unlock(storage->recruiting);
    bool has_hung = watchdog_has_ever_hung(watchdog);
    watchdog_free(watchdog);
    /* It is the disk that does not answer, and not this server. */
    return code == ERR_UNAVAILABLE && has_hung ? ERR_IO : code;
}
