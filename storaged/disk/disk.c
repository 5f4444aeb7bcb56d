/* This file opens and closes a disk, and keeps its state and its label. */
#include "storaged/disk/disk.h"

#include "storaged/disk/ballast.h"
#include "storaged/disk/disk_space.h"
#include "storaged/disk/label.h"
#include "storaged/disk/layout_cache.h"
#include "storaged/disk/staged_container.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

status disk_list_begin(struct disk_list *disks)
{
    /* Only the pages in use take memory. */
    disks->items = calloc(MAP_MAX_DISKS, sizeof *disks->items);
    disks->by_number = calloc(MAP_MAX_DISKS, sizeof *disks->by_number);
    atomic_init(&disks->count, 0);
    return disks->items && disks->by_number ? OK : error_memory();
}

void disk_list_end(struct disk_list *disks)
{
    for (size_t i = 0; i < disks->count; i++)
        disk_close(disks->items[i]);
    free(disks->items);
    free((void *)disks->by_number);
}

void disk_list_add(struct disk_list *disks, struct disk *disk)
{
    ASSERT(!disk_list_find(disks, disk->number));
    for (size_t i = disks->count; i--;)
        if (disks->items[i]->file_system == disk->file_system)
            disk->ballast_owner = disks->items[i];
    disks->items[disks->count] = disk;
    disks->by_number[disk->number] = disk;
    disks->count++;
}

void disk_list_remove(struct disk_list *disks, struct disk *disk)
{
    size_t count = atomic_exchange(&disks->count, 0);
    for (size_t i = 0; i < count; i++) {
        struct disk *each = disks->items[i];
        disks->by_number[each->number] = NULL;
        each->ballast_owner = each;
        if (each != disk)
            disk_list_add(disks, each);
    }
    disk_close(disk);
}

struct disk *disk_list_find(const struct disk_list *disks, uint32_t number)
{
    return number < MAP_MAX_DISKS ? disks->by_number[number] : NULL;
}

static status refuse_container(void *context, const char *name, uint64_t size)
{
    (void)name, (void)size;
    return error_new(ERR_EXISTS, "%s holds data of a Sherd store", (const char *)context);
}

status disk_prepare(const struct env *env, const char *path)
{
    char containers[PATH_MAX];
    TRY(path_join(containers, path, CONTAINERS_FOLDER));
    TRY(vfs_make_folders(env->vfs, containers));
    return env->vfs->list(env->vfs, containers, refuse_container, (void *)path);
}

status disk_read_label(const struct env *env, const char *path, struct label *out)
{
    struct watchdog *watchdog;
    TRY(watchdog_new(env, path, &watchdog));
    status code = label_read(watchdog_env(watchdog), path, out);
    watchdog_free(watchdog);
    return code;
}

static status lock_folder(struct disk *disk)
{
    const struct vfs *vfs = disk->env->vfs;
    status code = vfs->lock(vfs, disk->path, true, &disk->lock);
    if (code != ERR_RETRY) {
        TRY(code);
        TRY(vfs->device(vfs, disk->path, &disk->device));
        disk->file_system = disk_size_containers(disk).id;
        return OK;
    }
    /* The lock may be that of a process which cannot end, since its write to this disk hangs. */
    if (vfs->check_writes(vfs, disk->path) == ERR_UNAVAILABLE)
        return ERR_UNAVAILABLE;
    return error_new(ERR_RETRY, "another process has the disk %s", disk->path);
}

status disk_open(const struct env *env, const char *path, const struct map *map, uint32_t number,
                 struct disk **out)
{
    struct disk *disk = calloc(1, sizeof *disk);
    if (!disk)
        return error_memory();
    disk->number = number;
    memcpy(disk->id, map_disk(map, number)->id.data, ID_BYTES);
    disk->capacity_bytes = map_disk(map, number)->capacity_bytes;
    disk->ballast_owner = disk;
    disk->path = strdup(path);
    disk->layouts = layout_cache_new(env);
    disk->monitor = monitor_new(env);
    disk->labelling = monitor_new(env);
    disk->ballasting = monitor_new(env);
    disk->changing_containers = monitor_new(env);
    disk->rewriting = monitor_new(env);
    env_random(env, &disk->installs, sizeof disk->installs);
    status code = disk->path && disk->layouts && disk->monitor && disk->labelling &&
                          disk->ballasting && disk->changing_containers && disk->rewriting
                      ? watchdog_new(env, path, &disk->watchdog)
                      : error_memory();
    if (code == OK) {
        disk->env = watchdog_env(disk->watchdog);
        code = lock_folder(disk);
    }
    if (code != OK) {
        disk_close(disk);
        return code;
    }
    *out = disk;
    return OK;
}

void disk_close(struct disk *disk)
{
    if (!disk)
        return;
    if (disk->stagings)
        disk_discard_stale(disk, -1);
    while (disk->components) {
        struct component *component = disk->components;
        disk->components = component->next;
        free(component->spans.items);
        free(component->open.spans.items);
        free(component);
    }
    file_close(disk->lock);
    watchdog_free(disk->watchdog);
    monitor_free(disk->ballasting);
    monitor_free(disk->monitor);
    monitor_free(disk->labelling);
    monitor_free(disk->changing_containers);
    layout_cache_free(disk->layouts);
    monitor_free(disk->rewriting);
    free(disk->path);
    free(disk);
}

/* With `labelling` held. */
static status write_label(struct disk *disk, const struct map *map)
{
    status code = label_write(disk->env, disk->path, disk->id, map);
    if (code == ERR_FULL) {
        /* The write of another label may have dropped it just now. */
        (void)disk_drop_ballast(disk, false);
        code = label_write(disk->env, disk->path, disk->id, map);
    }
    if (code == OK)
        disk->labelled_version = map_version(map);
    return code;
}

status disk_label(struct disk *disk, const struct map *map)
{
    monitor_lock(disk->labelling);
    bool is_due = disk->labelled_version < map_version(map) && !disk->is_wiped;
    status code = is_due ? write_label(disk, map) : OK;
    monitor_unlock(disk->labelling);
    return code;
}

status disk_repair_label(struct disk *disk, const struct map *map, uint64_t *repaired)
{
    unsigned damaged = 0;
    status code = OK;
    monitor_lock(disk->labelling);
    /* A label that is newer than this map was written just now. */
    if (disk->labelled_version <= map_version(map) && !disk->is_wiped)
        code = label_check(disk->env, disk->path, &damaged);
    if (code == OK && damaged)
        code = write_label(disk, map);
    monitor_unlock(disk->labelling);
    *repaired += code == OK ? damaged : 0;
    return disk_handle_error(disk, code);
}

void disk_set_wiped(struct disk *disk, bool is_wiped)
{
    monitor_lock(disk->labelling);
    disk->is_wiped = is_wiped;
    monitor_unlock(disk->labelling);
}

enum disk_state disk_state(struct disk *disk)
{
    if (watchdog_is_hung(disk->watchdog))
        return DISK_HUNG;
    monitor_lock(disk->monitor);
    bool failed = disk->failed;
    monitor_unlock(disk->monitor);
    return failed ? DISK_FAILED : DISK_OK;
}

void disk_fail(struct disk *disk, const char *cause)
{
    monitor_lock(disk->monitor);
    bool is_new = !disk->failed;
    disk->failed = true;
    monitor_unlock(disk->monitor);
    if (is_new)
        env_log(disk->env, LOG_WARNING, "disk %s has failed: %s", disk->path, cause);
}

struct component *disk_component(struct disk *disk, struct prefix prefix, uint8_t number,
                                 bool create)
{
    struct component *component = disk->components;
    while (component && !(component->number == number && prefix_equal(component->prefix, prefix)))
        component = component->next;
    if (!component && create && (component = malloc(sizeof *component))) {
        *component = (struct component){disk->components, prefix, number, .torn_after = 0};
        disk->components = component;
    }
    return component;
}

uint64_t container_new_id(const struct env *env)
{
    uint64_t id = 0;
    while (!id)
        env_random(env, &id, sizeof id);
    return id;
}

status disk_container_path(const struct disk *disk, uint64_t id, const char *suffix,
                           char out[PATH_MAX])
{
    char name[sizeof CONTAINERS_FOLDER + 17 + sizeof STAGED_SUFFIX];
    (void)snprintf(name, sizeof name, CONTAINERS_FOLDER "/%016" PRIx64 "%s", id, suffix);
    return path_join(out, disk->path, name);
}

status disk_open_container(const struct disk *disk, uint64_t id, enum open_mode mode,
                           struct file **out)
{
    char path[PATH_MAX];
    TRY(disk_container_path(disk, id, "", path));
    return disk->env->vfs->open(disk->env->vfs, path, mode, out);
}

status disk_sync_folder(const struct disk *disk)
{
    char path[PATH_MAX];
    TRY(path_join(path, disk->path, CONTAINERS_FOLDER));
    return disk->env->vfs->sync_folder(disk->env->vfs, path);
}

bool record_belongs(const struct record_header *header, const struct map *map)
{
    return memcmp(header->store_id, map_header(map)->store_id.data, ID_BYTES) == 0 &&
           map_has_epoch(map, header->epoch) && header->width == map_width(map);
}
