/* A disk's state, its label and its space. */
#include "storaged/disk.h"

#include "storaged/label.h"
#include "storaged/layout.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const int64_t hang_ns = 30 * SECOND_NS;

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
    disks->items[disks->count] = disk;
    disks->by_number[disk->number] = disk;
    disks->count++;
}

struct disk *disk_list_find(const struct disk_list *disks, uint32_t number)
{
    return number < MAP_MAX_DISKS ? disks->by_number[number] : NULL;
}

uint64_t disk_reserve_of(uint64_t total_bytes)
{
    return MIN(MAX(total_bytes / 32, MIN(4 * MIB, total_bytes / 4)), 256 * MIB);
}

static uint64_t reserve_of(uint64_t total_bytes, bool use_reserve)
{
    return disk_reserve_of(total_bytes) / (use_reserve ? 16 : 1);
}

/* A full disk must have room to rewrite a container, even if its ballast is all that it has. */
static struct space size_containers(struct disk *disk)
{
    struct space space = {0};
    uint64_t bytes = 48 * MIB;
    if (disk->env->vfs->space(disk->env->vfs, disk->path, &space) == OK && space.total_bytes)
        bytes = MIN(bytes, disk_reserve_of(space.total_bytes) / 4);
    disk->container_bytes =
        disk->capacity_bytes ? MIN(bytes, disk_reserve_of(disk->capacity_bytes) / 4) : bytes;
    return space;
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

status disk_open(const struct env *env, const char *path, const struct map *map, uint32_t number,
                 struct disk **out)
{
    struct disk *disk = calloc(1, sizeof *disk);
    if (!disk)
        return error_memory();
    disk->env = env;
    disk->number = number;
    memcpy(disk->id, map->pb->disks[number]->id.data, ID_BYTES);
    disk->capacity_bytes = map->pb->disks[number]->capacity_bytes;
    disk->path = strdup(path);
    disk->layouts = layouts_new(env);
    disk->monitor = monitor_new(env);
    disk->labelling = monitor_new(env);
    disk->shaping = monitor_new(env);
    disk->rewriting = monitor_new(env);
    env_random(env, &disk->installs, sizeof disk->installs);
    status code = disk->path && disk->layouts && disk->monitor && disk->labelling &&
                          disk->shaping && disk->rewriting
                      ? env->vfs->lock(env->vfs, path, &disk->lock)
                      : error_memory();
    if (code != OK) {
        disk_close(disk);
        return code;
    }
    disk->file_system = size_containers(disk).id;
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
    monitor_free(disk->monitor);
    monitor_free(disk->labelling);
    monitor_free(disk->shaping);
    layouts_free(disk->layouts);
    monitor_free(disk->rewriting);
    free(disk->path);
    free(disk);
}

status disk_label(struct disk *disk, const struct map *map)
{
    status code = OK;
    monitor_lock(disk->labelling);
    if (disk->labelled_version < map->pb->version &&
        (code = label_write(disk->env, disk->path, disk->id, map)) == OK)
        disk->labelled_version = map->pb->version;
    monitor_unlock(disk->labelling);
    return code;
}

void disk_set_capacity(struct disk *disk, uint64_t capacity_bytes)
{
    monitor_lock(disk->monitor);
    bool is_new = disk->capacity_bytes != capacity_bytes;
    disk->capacity_bytes = capacity_bytes;
    if (is_new)
        size_containers(disk);
    monitor_unlock(disk->monitor);
}

bool disk_has_failed(struct disk *disk)
{
    monitor_lock(disk->monitor);
    bool failed = disk->failed;
    monitor_unlock(disk->monitor);
    return failed;
}

bool disk_hangs(struct disk *disk)
{
    int64_t now_ns = env_now_ns(disk->env);
    bool hangs = false;
    monitor_lock(disk->monitor);
    for (const struct component *each = disk->components; each; each = each->next)
        hangs |= each->appending && now_ns - each->appending_since_ns > hang_ns;
    monitor_unlock(disk->monitor);
    return hangs;
}

void disk_fail(struct disk *disk, const char *cause)
{
    monitor_lock(disk->monitor);
    bool news = !disk->failed;
    disk->failed = true;
    monitor_unlock(disk->monitor);
    if (news)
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
    return memcmp(header->store_id, map->pb->store_id.data, ID_BYTES) == 0 &&
           map_has_epoch(map, header->epoch) && header->width == map->pb->width;
}

/* With the monitor held. */
static uint64_t room_of(const struct disk *disk, struct space space, bool use_reserve)
{
    uint64_t room = UINT64_MAX / 2,
             taken = disk->used_bytes + reserve_of(disk->capacity_bytes, use_reserve);
    /* Some network and user-space file systems report no size at all. */
    if (space.total_bytes)
        room = space.free_bytes - MIN(space.free_bytes, reserve_of(space.total_bytes, use_reserve));
    return disk->capacity_bytes ? MIN(room, disk->capacity_bytes - MIN(disk->capacity_bytes, taken))
                                : room;
}

status disk_take_space(struct disk *disk, uint64_t size, bool use_reserve)
{
    struct space space;
    TRY(disk->env->vfs->space(disk->env->vfs, disk->path, &space));
    monitor_lock(disk->monitor);
    bool fits = size <= room_of(disk, space, use_reserve);
    if (fits)
        disk->used_bytes += size;
    monitor_unlock(disk->monitor);
    return fits ? OK : error_new(ERR_FULL, "disk %s is full", disk->path);
}

void disk_return_space(struct disk *disk, uint64_t size)
{
    monitor_lock(disk->monitor);
    disk->used_bytes -= size;
    monitor_unlock(disk->monitor);
}

status disk_blame(struct disk *disk, status code)
{
    if (code == OK || code == ERR_FULL || code == ERR_MEMORY)
        return code;
    disk_fail(disk, error_message());
    return ERR_IO;
}

status disk_describe(struct disk *disk, struct disk_status *out)
{
    struct space space = {0};
    status measured = disk->env->vfs->space(disk->env->vfs, disk->path, &space);
    monitor_lock(disk->monitor);
    out->state = disk->failed || measured != OK ? DISK_FAILED : DISK_OK;
    out->used_bytes = disk->used_bytes;
    out->room_bytes = room_of(disk, space, false);
    out->intake = out->room_bytes < MIB ? INTAKE_FULL : INTAKE_OPEN;
    out->capacity_bytes = disk->capacity_bytes ? disk->capacity_bytes : space.total_bytes;
    monitor_unlock(disk->monitor);
    out->written_bytes = disk->written_bytes;
    out->read_bytes = disk->read_bytes;
    (void)snprintf(out->path, sizeof out->path, "%s", disk->path);
    return OK;
}
