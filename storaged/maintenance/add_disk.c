/* This file adds a disk to a server that is running. The disk is labelled first, so that a try
 * which was cut short is taken up by the next. */
#include "base/text/text.h"
#include "storaged/chain/writer_term.h"
#include "storaged/disk/disk_space.h"
#include "storaged/disk/label.h"
#include "storaged/maintenance/disk_upkeep.h"

#include <string.h>

struct added_disk {
    const char *path; /* as the map is to have it */
    uint8_t id[ID_BYTES];
    uint64_t capacity_bytes;
    uint32_t sibling, number;
};

static status refuse_other_file(void *path, const char *name, uint64_t size)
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
    bool is_known;
    TRY(label_identify(env, path, map, id, &is_known));
    if (is_known)
        return OK;
    TRY(env->vfs->list(env->vfs, path, refuse_other_file, path));
    TRY(disk_prepare(env, path));
    env_random(env, id, ID_BYTES);
    return label_write(env, path, id, map);
}

static status enter(void *context, struct map *draft)
{
    struct added_disk *new_disk = context;
    if (new_disk->sibling >= map_disk_count(draft))
        return error_new(ERR_INVALID, "there is no such disk");
    const Pb__Disk *sibling = map_disk(draft, new_disk->sibling);
    if (!map_find_disk(draft, (struct slice){new_disk->id, ID_BYTES}, &new_disk->number)) {
        TRY(map_add_disk(draft, new_disk->id, new_disk->path, sibling->node, 0));
        map_disk(draft, new_disk->number)->idle = true;
    }
    Pb__Disk *disk = map_disk(draft, new_disk->number);
    disk->idle |= disk->duty == PB__DISK_DUTY__DUTY_REMOVED;
    disk->duty = PB__DISK_DUTY__DUTY_SERVING;
    disk->server = sibling->server;
    disk->capacity_bytes =
        new_disk->capacity_bytes ? new_disk->capacity_bytes : disk->capacity_bytes;
    if (disk != sibling)
        TRY(field_set_text(&disk->node, sibling->node));
    return field_set(&disk->path, text_slice(new_disk->path));
}

static status take_into_service(struct disk_upkeep *upkeep, const char *path, uint32_t number)
{
    SCOPED_MAP *map = coordinator_map(upkeep->server->coordinator);
    struct disk *disk = disk_list_find(upkeep->server->disks, number);
    status code = OK;
    if (disk) {
        disk_set_wiped(disk, false);
        disk_set_capacity(disk, map_disk(map, number)->capacity_bytes);
    } else if ((code = disk_open(upkeep->server->env, path, map, number, &disk)) == OK) {
        code = disk_replay(disk, upkeep->server->index, map);
        if (code == OK && disk_has_ever_hung(disk))
            code = error_new(ERR_UNAVAILABLE, "%s hung while it was read", path);
        if (code == OK)
            disk_list_add(upkeep->server->disks, disk);
        else
            disk_close(disk);
    }
    return code;
}

/* A new disk may hold what a view that was loaded without it lacks. */
static void give_up_all_terms(struct chain_set *set)
{
    monitor_lock(set->monitor);
    struct chain *first = set->first;
    monitor_unlock(set->monitor);
    for (struct chain *chain = first; chain; chain = chain->next)
        chain_give_up_term(chain);
}

static bool answers_in_place(struct transport *transport, uint32_t disk)
{
    struct disk_status found;
    return transport->disk->describe(transport, disk, &found) == OK && found.state == DISK_OK &&
           !found.is_moved;
}

/* A server that has just taken a disk, or that etcd does not hear, has no lease for it. One that
 * has just died still has. */
static bool serves_elsewhere(const struct server_context *server, uint32_t disk)
{
    struct coordinator *coordinator = server->coordinator;
    if (!server->has_peers || coordinator->ops->disk_flags(coordinator, disk) & DISK_FLAG_OURS)
        return false;
    return answers_in_place(server->transport, disk) ||
           !coordinator_outwait_lease(coordinator, server->env, disk);
}

/* Of two copies of a disk, the one that is in service has what was written last. */
static status refuse_copy(struct disk_upkeep *upkeep, const struct map *map, const char *path,
                          uint32_t number)
{
    const struct disk *original = disk_list_find(upkeep->server->disks, number);
    if (original && strcmp(original->path, path) != 0)
        return error_new(ERR_EXISTS, "%s is a copy of the disk %s", path, original->path);
    if (serves_elsewhere(upkeep->server, number))
        return error_new(ERR_EXISTS, "%s is a copy of a disk that is in service on %s", path,
                         map_disk(map, number)->node);
    return OK;
}

static status add_new_disk(struct disk_upkeep *upkeep, const struct env *env,
                           struct added_disk *new_disk, const char *path)
{
    char resolved[PATH_MAX];
    TRY(vfs_make_folders(env->vfs, path));
    TRY(env->vfs->resolve(env->vfs, path, resolved));
    upkeep->server->coordinator->ops->refresh(upkeep->server->coordinator);
    SCOPED_MAP *map = coordinator_map(upkeep->server->coordinator);
    status code = identify(env, map, resolved, new_disk->id);
    bool is_known =
        code == OK && map_find_disk(map, (struct slice){new_disk->id, ID_BYTES}, &new_disk->number);
    if (is_known)
        code = refuse_copy(upkeep, map, resolved, new_disk->number);
    TRY(code);
    bool is_foreign =
        is_known && foreign_disks_have(upkeep->foreign_disks, new_disk->number, resolved);
    if (!is_foreign && !(is_known && disk_list_find(upkeep->server->disks, new_disk->number))) {
        struct file *lock;
        code = env->vfs->lock(env->vfs, resolved, false, &lock);
        TRY(code == ERR_RETRY ? error_new(ERR_EXISTS, "%s is in use", resolved) : code);
        file_close(lock);
    }

    /* A disk inside a local store's folder moves with it. */
    const char *inside =
        upkeep->server->has_peers ? NULL : path_below(resolved, upkeep->server->folder);
    new_disk->path = inside ? inside : resolved;
    TRY(coordinator_change(upkeep->server->coordinator, enter, new_disk));
    if (is_foreign)
        foreign_disks_release(upkeep->foreign_disks, new_disk->number);
    code = take_into_service(upkeep, resolved, new_disk->number);
    /* It is the disk that does not answer, and not this server. */
    TRY(code == ERR_UNAVAILABLE ? ERR_IO : code);
    give_up_all_terms(upkeep->chain_set);
    return OK;
}

static status resume_disk(struct disk_upkeep *upkeep, const struct map *map, uint32_t number,
                          const char *path)
{
    struct label label;
    TRY(disk_read_label(upkeep->server->env, path, &label));
    bool is_it =
        label.has_disk_id && memcmp(label.disk_id, map_disk(map, number)->id.data, ID_BYTES) == 0;
    map_release(label.map);
    if (!is_it)
        return error_new(ERR_INVALID, "%s is another disk", path);
    if (foreign_disks_have(upkeep->foreign_disks, number, path))
        foreign_disks_release(upkeep->foreign_disks, number);
    TRY(take_into_service(upkeep, path, number));
    give_up_all_terms(upkeep->chain_set);
    return OK;
}

status upkeep_resume_disk(struct disk_upkeep *upkeep, const struct map *map, uint32_t number)
{
    char path[PATH_MAX];
    TRY(map_disk_path(map, number, "", path));
    return upkeep_resume_disk_at(upkeep, map, number, path);
}

status upkeep_resume_disk_at(struct disk_upkeep *upkeep, const struct map *map, uint32_t number,
                             const char *path)
{
    monitor_lock(upkeep->adding_disk);
    status code =
        disk_list_find(upkeep->server->disks, number) ? OK : resume_disk(upkeep, map, number, path);
    monitor_unlock(upkeep->adding_disk);
    return code;
}

status upkeep_add_disk(struct disk_upkeep *upkeep, uint32_t sibling, const char *path,
                       uint64_t capacity_bytes)
{
    struct watchdog *watchdog;
    TRY(watchdog_new(upkeep->server->env, path, &watchdog));
    monitor_lock(upkeep->adding_disk);
    status code = add_new_disk(
        upkeep, watchdog_env(watchdog),
        &(struct added_disk){.capacity_bytes = capacity_bytes, .sibling = sibling}, path);
    monitor_unlock(upkeep->adding_disk);
    bool has_hung = watchdog_has_ever_hung(watchdog);
    watchdog_free(watchdog);
    /* It is the disk that does not answer, and not this server. */
    return code == ERR_UNAVAILABLE && has_hung ? ERR_IO : code;
}
