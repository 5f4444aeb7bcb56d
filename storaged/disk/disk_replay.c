/* When a server starts, it replays whatever its containers hold past the index's watermark, which
 * is how the index is rebuilt from the disks (invariant 1). Nothing here changes a finished
 * container. */
#include "storaged/disk/container_scan.h"

#include <stdlib.h>
#include <string.h>

struct replay {
    struct disk *disk;
    const struct map *map;

    struct error fatal; /* a failure that is not this disk's own */
};

struct indexing {
    struct disk *disk;
    struct container *container;
    struct file *file;
    uint64_t file_size;
    bool is_second_look; /* other copies may be newer */
};

static status index_unless_placed(const struct indexing *indexing, uint64_t offset,
                                  const struct record_header *header, const struct slice *table)
{
    struct disk *disk = indexing->disk;
    struct place place;
    bool has_other;
    TRY(index_get_place(disk->index, disk->number, header->id, &place, &has_other));
    return has_other ? OK
                     : index_add_record(disk->index, disk->number, indexing->container, offset,
                                        header, table);
}

static status index_record(void *context, uint64_t offset, const struct record_header *header,
                           const struct slice *table)
{
    const struct indexing *indexing = context;
    struct container *container = indexing->container;
    if (container->spans.count && (header->id.component != container->component ||
                                   !prefix_equal(header->id.prefix, container->prefix)))
        return OK;
    container->prefix = header->id.prefix;
    container->component = header->id.component;
    container->packed = header->packed;
    bool is_sound = true;
    if (!header->packed && offset + record_size(header) == indexing->file_size)
        TRY(container_check_record(indexing->file, offset, header, &container->has_unread,
                                   &is_sound));
    /* A power cut can leave the last append with its full length and with wrong fragments. It does
     * not count as held, so that a good copy is brought here. Until then its sound fragments can be
     * read. */
    if (!is_sound)
        return index_unless_placed(indexing, offset, header, table);
    container->scanned_size = container->sound_size = offset + record_size(header);
    TRY(spans_add(&container->spans, header->previous, header->id.position));
    if (indexing->is_second_look)
        return index_unless_placed(indexing, offset, header, table);
    return index_add_record(indexing->disk->index, indexing->disk->number, container, offset,
                            header, table);
}

status disk_index_container(struct disk *disk, const struct map *map, struct file *file,
                            uint64_t file_size, struct container *container)
{
    struct indexing indexing = {disk, container, file, file_size, container->has_unread};
    if (indexing.is_second_look)
        container->sound_size = 0;
    container->has_unread = false;
    TRY(container_scan(file, map, container->sound_size, file_size, &container->has_unread,
                       index_record, &indexing));
    container->scanned_size = file_size;
    return index_put_container(disk->index, disk->number, container);
}

static status scan(struct replay *replay, uint64_t file_size, struct container *container)
{
    struct disk *disk = replay->disk;
    struct file *file = NULL;
    status code = disk_open_container(disk, container->id, OPEN_READ, &file);
    /* A process that was killed may have left these bytes in the page cache alone. ERR_REFUSED is
     * a read-only file system, which has nothing to sync. */
    if (code == OK && ((code = file->ops->sync(file)) == OK || code == ERR_REFUSED) &&
        ((code = disk_sync_folder(disk)) == OK || code == ERR_REFUSED))
        code = disk_index_container(disk, replay->map, file, file_size, container);
    else if (code != ERR_MEMORY) {
        if (code != ERR_UNAVAILABLE)
            env_log(disk->env, LOG_WARNING, "passing over a container: %s", error_message());
        code = OK;
    }
    file_close(file);
    return code;
}

static status adopt(struct disk *disk, struct container *container, uint64_t file_size)
{
    struct component *component =
        disk_component(disk, container->prefix, container->component, true);
    if (!component)
        return error_memory();
    TRY(spans_append_all(&component->spans, &container->spans));
    uint64_t last = spans_last(&container->spans);
    if (container->packed)
        return OK;
    if (container->sound_size != file_size) {
        component->torn_after = MAX(component->torn_after, last);
    } else if (last > spans_last(&component->open.spans)) {
        struct container older = component->open;
        component->open = *container;
        *container = older;
    }
    return OK;
}

static status replay_container(void *context, const char *name, uint64_t file_size)
{
    struct replay *replay = context;
    struct disk *disk = replay->disk;
    uint8_t id[8];
    disk->has_leftovers |= strstr(name, STAGED_SUFFIX) != NULL;
    if (!hex_parse(name, id, sizeof id))
        return OK;
    disk->used_bytes += file_size;

    struct container container;
    bool known;
    status code = index_get_container(disk->index, disk->number, load_u64(id), &container, &known);
    if (code == OK && file_size < container.scanned_size) {
        container.spans.count = 0;
        container.sound_size = 0;
    }
    if (code == OK && (file_size != container.scanned_size || container.has_unread))
        code = scan(replay, file_size, &container);
    if (code == OK && container.spans.count)
        code = adopt(disk, &container, file_size);
    free(container.spans.items);
    error_keep(&replay->fatal, code);
    return code;
}

status disk_replay(struct disk *disk, struct index *index, const struct map *map)
{
    const struct vfs *vfs = disk->env->vfs;
    struct replay replay = {.disk = disk, .map = map};
    char folder[PATH_MAX];
    TRY(path_join(folder, disk->path, CONTAINERS_FOLDER));
    disk->index = index;
    status code = vfs->list(vfs, folder, replay_container, &replay);
    if (code == ERR_MISSING && replay.fatal.code == OK)
        code = vfs_make_folders(vfs, folder);

    if (replay.fatal.code != OK)
        return error_wrap(error_raise(&replay.fatal), "reading disk %s", disk->path);
    if (code == ERR_MEMORY)
        return code;
    if (code != OK || disk_has_ever_hung(disk))
        disk_fail(disk, code != OK ? error_message() : "it hung while it was read");
    for (struct component *each = disk->components; each; each = each->next)
        spans_normalise(&each->spans);
    return OK;
}
