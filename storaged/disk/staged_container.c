#include "storaged/disk/staged_container.h"

#include "storaged/disk/disk_space.h"

#include <stdlib.h>
#include <string.h>
#include <utlist.h>

enum {
    MAX_STAGINGS = 2048,
    MAX_STAGED_BYTES = 1 << 30
};

struct staged_part {
    uint64_t offset;
    uint32_t size, checksum;
};

struct staging {
    struct staging *next;
    uint64_t id;
    struct file *file; /* one descriptor throughout, so that its sync hears of every failure */
    uint64_t bytes;
    struct ARRAY_OF(struct staged_part) parts;
    unsigned writers;
    bool failed;
    int64_t touched_ns;
};

/* With the monitor held, as is the next. */
static struct staging *find(const struct disk *disk, uint64_t id)
{
    struct staging *staging;
    LL_SEARCH_SCALAR(disk->stagings, staging, id, id);
    return staging;
}

static status find_or_begin(struct disk *disk, uint64_t id, struct staging **out)
{
    char path[PATH_MAX];
    size_t count;
    if (disk->failed)
        return error_new(ERR_IO, "disk %s has failed", disk->path);
    if ((*out = find(disk, id)))
        return OK;
    LL_COUNT(disk->stagings, *out, count);
    if (count >= MAX_STAGINGS)
        return error_new(ERR_RETRY, "too many containers are being filled on %s", disk->path);
    TRY(disk_container_path(disk, id, STAGED_SUFFIX, path));
    struct staging *staging = calloc(1, sizeof *staging);
    status code = staging ? disk->env->vfs->open(disk->env->vfs, path, OPEN_REPLACE, &staging->file)
                          : error_memory();
    if (code != OK) {
        free(staging);
        return code;
    }
    staging->id = id;
    LL_PREPEND(disk->stagings, staging);
    *out = staging;
    return OK;
}

status disk_stage(struct disk *disk, uint64_t container, uint64_t offset, struct slice records,
                  bool use_reserve)
{
    if (offset > MAX_STAGED_BYTES || container == 0)
        return error_new(ERR_INVALID, "a container may have at most %d bytes", MAX_STAGED_BYTES);
    disk_discard_leftovers(disk);
    TRY(disk_take_space(disk, records.size, use_reserve));
    struct staged_part part = {offset, (uint32_t)records.size,
                               crc32c(0, records.data, records.size)};
    struct staging *staging;
    monitor_lock(disk->monitor);
    status code = find_or_begin(disk, container, &staging);
    if (code == OK) {
        staging->writers++;
        staging->bytes += records.size;
        monitor_unlock(disk->monitor);
        code = staging->file->ops->write(staging->file, records.data, records.size, offset);
        disk->written_bytes += code == OK ? records.size : 0;
        monitor_lock(disk->monitor);
        staging->writers--;
        code = code == OK ? ARRAY_PUSH(&staging->parts, part) : code;
        staging->failed |= code != OK;
        staging->touched_ns = env_now_ns(disk->env);
        monitor_wake_all(disk->monitor);
    } else {
        disk->used_bytes -= records.size;
    }
    monitor_unlock(disk->monitor);
    disk_end_write(disk, records.size);
    /* A smaller write may still fit, so the disk is not to be passed over for this. */
    return code == ERR_RETRY || code == ERR_FULL ? code : disk_handle_error(disk, code);
}

static void discard(struct disk *disk, struct staging *staging)
{
    char path[PATH_MAX];
    file_close(staging->file);
    if (disk_container_path(disk, staging->id, STAGED_SUFFIX, path) == OK)
        (void)disk->env->vfs->remove(disk->env->vfs, path);
    disk_return_space(disk, staging->bytes);
    free(staging->parts.items);
    free(staging);
}

/* It was never installed, so nobody counts on it. */
static status discard_if_left(void *context, const char *name, uint64_t size)
{
    (void)size;
    struct disk *disk = context;
    char stem[17] = "", path[PATH_MAX];
    uint8_t id[8];
    if (strlen(name) != 16 + strlen(STAGED_SUFFIX) || strcmp(name + 16, STAGED_SUFFIX) != 0)
        return OK;
    memcpy(stem, name, 16);
    if (hex_parse(stem, id, sizeof id) &&
        disk_container_path(disk, load_u64(id), STAGED_SUFFIX, path) == OK)
        (void)disk->env->vfs->remove(disk->env->vfs, path);
    return OK;
}

/* Whoever stages waits for this, so it cannot meet a container that is in use. */
void disk_discard_leftovers(struct disk *disk)
{
    char folder[PATH_MAX];
    monitor_lock(disk->labelling);
    if (disk->has_leftovers && path_join(folder, disk->path, CONTAINERS_FOLDER) == OK)
        (void)disk->env->vfs->list(disk->env->vfs, folder, discard_if_left, disk);
    disk->has_leftovers = false;
    monitor_unlock(disk->labelling);
}

void disk_discard_stale(struct disk *disk, int64_t idle_ns)
{
    struct staging *stale = NULL, *each, *next;
    monitor_lock(disk->monitor);
    LL_FOREACH_SAFE (disk->stagings, each, next) {
        if (!each->writers && env_now_ns(disk->env) - each->touched_ns > idle_ns) {
            LL_DELETE(disk->stagings, each);
            LL_PREPEND(stale, each);
        }
    }
    monitor_unlock(disk->monitor);
    LL_FOREACH_SAFE (stale, each, next) {
        discard(disk, each);
    }
}

static status compare(struct disk *disk, const struct staging *staging, struct file *file)
{
    SCOPED_BUFFER bytes = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < staging->parts.count; i++) {
        const struct staged_part *part = &staging->parts.items[i];
        code = buffer_reserve(&bytes, part->size + 1)
                   ? file->ops->read(file, bytes.data, part->size, part->offset)
                   : error_memory();
        if (code == OK && crc32c(0, bytes.data, part->size) != part->checksum)
            code = error_new(ERR_IO, "%s gives back other bytes than it was given", disk->path);
    }
    return code;
}

status disk_verify_staged(struct disk *disk, uint64_t container)
{
    char path[PATH_MAX];
    struct file *file = NULL;
    TRY(disk_container_path(disk, container, STAGED_SUFFIX, path));
    monitor_lock(disk->monitor);
    struct staging *staging = find(disk, container);
    if (staging)
        staging->writers++;
    monitor_unlock(disk->monitor);
    if (!staging)
        return OK;
    status code = staging->file->ops->sync(staging->file);
    if (code == OK)
        code = disk->env->vfs->open(disk->env->vfs, path, OPEN_MEDIUM, &file);
    if (code == OK)
        code = compare(disk, staging, file);
    file_close(file);
    monitor_lock(disk->monitor);
    staging->writers--;
    staging->failed |= code != OK;
    monitor_wake_all(disk->monitor);
    monitor_unlock(disk->monitor);
    return disk_handle_error(disk, code);
}

static status make_durable(struct disk *disk, const struct map *map, const struct staging *staging)
{
    char from[PATH_MAX], to[PATH_MAX];
    /* An older map would not explain a record that was split, nor a run's notes that are gone. */
    TRY(disk_label(disk, map));
    TRY(disk_container_path(disk, staging->id, STAGED_SUFFIX, from));
    TRY(disk_container_path(disk, staging->id, "", to));
    TRY(staging->file->ops->sync(staging->file));
    TRY(disk->env->vfs->rename(disk->env->vfs, from, to));
    return disk_sync_folder(disk);
}

static status adopt(struct disk *disk, const struct map *map, uint64_t id, uint64_t size)
{
    struct container container = {.id = id};
    struct file *file;
    TRY(disk_open_container(disk, id, OPEN_READ, &file));
    monitor_lock(disk->changing_containers);
    status code = disk_index_container(disk, map, file, size, &container);
    monitor_lock(disk->monitor);
    if (code == OK && container.spans.count) {
        struct component *component =
            disk_component(disk, container.prefix, container.component, true);
        code = component ? spans_append_all(&component->spans, &container.spans) : error_memory();
        if (component)
            spans_normalise(&component->spans);
    }
    disk->installs++;
    monitor_unlock(disk->monitor);
    monitor_unlock(disk->changing_containers);
    if (code == OK && (container.sound_size != size || container.has_unread))
        code = error_new(ERR_IO, "a new container on %s does not read back", disk->path);
    free(container.spans.items);
    file_close(file);
    return code;
}

status disk_install(struct disk *disk, const struct map *map, uint64_t container, uint64_t size)
{
    struct staging *staging;
    monitor_lock(disk->monitor);
    while ((staging = find(disk, container)) && staging->writers)
        monitor_wait(disk->monitor);
    if (staging)
        LL_DELETE(disk->stagings, staging);
    monitor_unlock(disk->monitor);

    struct error failure = {0};
    if (size && (!staging || staging->failed || staging->bytes != size))
        error_keep(&failure, error_new(ERR_RETRY, "%s lacks parts of a new container", disk->path));
    else if (size)
        error_keep(&failure, disk_handle_error(disk, make_durable(disk, map, staging)));
    if (!staging || size == 0 || failure.code != OK) {
        if (staging)
            discard(disk, staging);
        return error_raise(&failure);
    }
    file_close(staging->file);
    free(staging->parts.items);
    free(staging);
    return adopt(disk, map, container, size);
}
