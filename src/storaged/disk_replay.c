/* Reads containers past the index's watermark. Nothing here changes a container. */
#include "storaged/disk.h"

#include <stdlib.h>

struct replay {
    struct disk *disk;
    const struct map *map;
    struct buffer head;
    struct error fatal; /* a failure that is not this disk's own */
};

/* Reads the header and table at an offset. ERR_CORRUPT if no whole record of this container starts
 * there. A damaged table alone leaves the fragments usable, through another component's. */
static status read_head(struct replay *replay, struct file *file, uint64_t file_size,
                        uint64_t offset, const struct container *container,
                        struct record_header *header)
{
    buffer_clear(&replay->head);
    uint8_t *start = buffer_extend(&replay->head, RECORD_ALIGNMENT);
    if (!start)
        return error_memory();
    if (file->ops->read(file, start, RECORD_ALIGNMENT, offset) != OK)
        return ERR_CORRUPT;
    TRY(record_take_header(buffer_slice(&replay->head), header));
    if (!record_belongs(header, replay->map) || offset + record_size(header) > file_size ||
        (container->spans.count && (header->id.component != container->component ||
                                    !prefix_equal(header->id.prefix, container->prefix))))
        return ERR_CORRUPT;

    if (record_head_size(header) > RECORD_ALIGNMENT) {
        size_t more = record_head_size(header) - RECORD_ALIGNMENT;
        uint8_t *rest = buffer_extend(&replay->head, more);
        if (!rest)
            return error_memory();
        if (file->ops->read(file, rest, more, offset + RECORD_ALIGNMENT) != OK)
            replay->head.size = 0;
    }
    return OK;
}

static status scan_records(struct replay *replay, struct file *file, uint64_t file_size,
                           struct container *container)
{
    struct disk *disk = replay->disk;
    uint64_t offset = container->sound_size;
    while (offset + RECORD_ALIGNMENT <= file_size) {
        struct record_header header;
        status code = read_head(replay, file, file_size, offset, container, &header);
        if (code == ERR_CORRUPT) {
            offset += RECORD_ALIGNMENT; /* the next sound record starts on such a boundary */
            continue;
        }
        TRY(code);
        struct slice table;
        bool has_table = record_take_table(buffer_slice(&replay->head), &header, &table) == OK;
        container->prefix = header.id.prefix;
        container->component = header.id.component;
        container->scanned_size = container->sound_size = offset + record_size(&header);
        TRY(spans_add(&container->spans, header.previous, header.id.position));
        TRY(index_add_record(disk->index, disk->number, container, offset, &header,
                             has_table ? &table : NULL));
        offset = container->sound_size;
    }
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
        code = scan_records(replay, file, file_size, container);
    else if (code != ERR_MEMORY) {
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
    if (code == OK && file_size != container.scanned_size)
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
    buffer_free(&replay.head);
    if (replay.fatal.code != OK)
        return error_wrap(error_raise(&replay.fatal), "reading disk %s", disk->path);
    if (code != OK)
        disk_fail(disk, error_message());
    for (struct component *each = disk->components; each; each = each->next)
        spans_normalise(&each->spans);
    return OK;
}
