/* A disk's state, and reading from it. */
#include "storaged/disk.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const int64_t hang_ns = 30 * SECOND_NS;

struct disk *disk_list_find(const struct disk_list *disks, uint32_t number)
{
    for (size_t i = 0; i < disks->count; i++)
        if (disks->items[i]->number == number)
            return disks->items[i];
    return NULL;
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
    disk->monitor = monitor_new(env);
    status code =
        disk->path && disk->monitor ? env->vfs->lock(env->vfs, path, &disk->lock) : error_memory();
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
    while (disk->components) {
        struct component *component = disk->components;
        disk->components = component->next;
        free(component->spans.items);
        free(component->open.spans.items);
        free(component);
    }
    file_close(disk->lock);
    monitor_free(disk->monitor);
    free(disk->path);
    free(disk);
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

status disk_container_path(const struct disk *disk, uint64_t id, char out[PATH_MAX])
{
    char name[sizeof CONTAINERS_FOLDER + 17];
    (void)snprintf(name, sizeof name, CONTAINERS_FOLDER "/%016" PRIx64, id);
    return path_join(out, disk->path, name);
}

status disk_open_container(const struct disk *disk, uint64_t id, enum open_mode mode,
                           struct file **out)
{
    char path[PATH_MAX];
    TRY(disk_container_path(disk, id, path));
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
           header->epoch == map->pb->epoch && header->width == map->pb->width;
}

status disk_survey(struct disk *disk, struct prefix prefix, struct holdings *out)
{
    status code = OK;
    monitor_lock(disk->monitor);
    for (struct component *each = disk->components; each && code == OK; each = each->next) {
        if (!prefix_equal(each->prefix, prefix))
            continue;
        while (each->appending)
            monitor_wait(disk->monitor);
        code = ARRAY_PUSH(out, ((struct holding){disk->number, each->number, {0}}));
        if (code == OK)
            code = spans_append_all(&out->items[out->count - 1].spans, &each->spans);
    }
    if (code == OK && disk->failed)
        code = error_new(ERR_IO, "disk %s has failed", disk->path);
    monitor_unlock(disk->monitor);
    return code;
}

/* Says why the index has no place for a record. */
static status explain_absence(struct disk *disk, struct record_id record)
{
    monitor_lock(disk->monitor);
    const struct component *component =
        disk_component(disk, record.prefix, record.component, false);
    bool torn = component && component->torn_after && record.position > component->torn_after &&
                spans_last(&component->spans) == component->torn_after;
    monitor_unlock(disk->monitor);
    if (torn)
        return error_new(ERR_CORRUPT, "a record on %s was never finished", disk->path);
    return error_new(ERR_MISSING, "%s does not hold the record", disk->path);
}

/* Opens the container that holds a record. Once a record was synced, whatever keeps us from
 * reading it is ERR_IO, and never the claim that it was not written. */
static status open_record(struct disk *disk, struct record_id record, struct place *place,
                          struct file **file)
{
    bool found;
    TRY(index_get_place(disk->index, disk->number, record, place, &found));
    if (!found)
        return error_not_ok(explain_absence(disk, record));
    status code = disk_open_container(disk, place->container, OPEN_READ, file);
    return code == OK || code == ERR_MEMORY ? code : ERR_IO;
}

status disk_read_record(struct disk *disk, struct record_id record, bool head_only,
                        struct buffer *out)
{
    struct place place;
    struct file *file;
    TRY(open_record(disk, record, &place, &file));
    size_t size = head_only ? place.head_size : place.size;
    uint8_t *space = buffer_extend(out, size);
    status code = space ? OK : error_memory();
    if (code == OK && file->ops->read(file, space, size, place.offset) != OK) {
        out->size -= size;
        code = ERR_IO;
    }
    file_close(file);
    return code;
}

static status read_extent(struct file *file, const struct place *place, const struct extent *extent,
                          uint8_t *out)
{
    uint64_t start = (uint64_t)place->head_size + extent->offset;
    if (start + extent->size > place->size)
        return error_new(ERR_INVALID, "an extent lies outside its record");
    /* Whoever starts on a column most likely wants all of it, and then the next. */
    if (extent->offset == 0)
        file->ops->read_ahead(file, place->offset, 2 * (size_t)place->size);
    return file->ops->read(file, out, extent->size, place->offset + start);
}

status disk_fetch(struct disk *disk, struct extent *extents, size_t count, uint8_t *out)
{
    for (size_t i = 0; i < count; out += extents[i++].size) {
        struct place place;
        struct file *file = NULL;
        status code = open_record(disk, extents[i].record, &place, &file);
        if (code == OK)
            code = read_extent(file, &place, &extents[i], out);
        file_close(file);
        if (code == ERR_MEMORY)
            return code;
        extents[i].result = code;
    }
    return OK;
}

status disk_describe(struct disk *disk, struct disk_status *out)
{
    struct space space = {0};
    status measured = disk->env->vfs->space(disk->env->vfs, disk->path, &space);
    monitor_lock(disk->monitor);
    out->state = disk->failed || measured != OK ? DISK_FAILED : DISK_OK;
    out->used_bytes = disk->used_bytes;
    monitor_unlock(disk->monitor);
    out->capacity_bytes = disk->capacity_bytes ? disk->capacity_bytes : space.total_bytes;
    (void)snprintf(out->path, sizeof out->path, "%s", disk->path);
    return OK;
}
