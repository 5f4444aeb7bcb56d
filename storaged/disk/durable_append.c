/* This is the one routine that makes a synchrun's record durable on a disk. It refuses a writer
 * whose term has ended, writes the record, syncs the file and any new name in its folder, and only
 * then enters the record in the index (invariants 1 and 2). */
#include "storaged/disk/ballast.h"
#include "storaged/disk/disk_space.h"

#include <stdlib.h>

static status write_synced(struct file *file, struct slice record, uint64_t offset)
{
    TRY(file->ops->write(file, record.data, record.size, offset));
    return file->ops->sync(file);
}

/* Gives the component a file to append to: its open container, or a new one. */
static status open_for_append(struct disk *disk, struct component *component, struct file **file)
{
    struct container *open = &component->open;
    if (open->id && open->sound_size < disk->container_bytes) {
        uint64_t size;
        status code = disk_open_container(disk, open->id, OPEN_WRITE, file);
        if (code == OK && (*file)->ops->size(*file, &size) == OK && size == open->sound_size)
            return OK;
        if (code == OK)
            file_close(*file);
    }
    free(open->spans.items);
    *open = (struct container){.prefix = component->prefix, .component = component->number};
    open->id = container_new_id(disk->env);
    return disk_open_container(disk, open->id, OPEN_CREATE, file);
}

/* After a failed sync the page cache still shows the record, though the disk may not have it. */
static void undo_append(struct disk *disk, const struct container *container, struct file *file)
{
    char path[PATH_MAX];
    if (container->sound_size)
        (void)file->ops->truncate(file, container->sound_size);
    else if (disk_container_path(disk, container->id, "", path) == OK)
        (void)disk->env->vfs->remove(disk->env->vfs, path);
}

static status append_to_container(struct disk *disk, struct component *component,
                                  struct slice record)
{
    struct container *open = &component->open;
    struct error failure = {0};
    struct file *file;
    error_keep(&failure, open_for_append(disk, component, &file));
    if (failure.code == OK) {
        error_keep(&failure, write_synced(file, record, open->sound_size));
        if (failure.code == OK && open->sound_size == 0)
            error_keep(&failure, disk_sync_folder(disk));
        if (failure.code != OK)
            undo_append(disk, open, file);
        file_close(file);
    }
    disk_end_write(disk, record.size);
    if (failure.code != OK) {
        open->id = 0;
        disk_return_space(disk, record.size);
    } else {
        disk->written_bytes += record.size;
    }
    return error_raise(&failure);
}

/* Sound sectors get the bytes they had, so a crash here harms nothing. */
static status rewrite_in_place(struct disk *disk, const struct place *place, struct slice record,
                               struct record_header header, bool *done)
{
    struct file *file;
    uint64_t size;
    *done = false;
    header.packed = place->packed;
    if (place->size != record_size(&header) ||
        place->metadata_size != record_metadata_size(&header) ||
        disk_open_container(disk, place->container, OPEN_WRITE, &file) != OK)
        return OK;
    SCOPED_BUFFER shaped = {0};
    buffer_put(&shaped, record.data, record.size);
    status code = buffer_status(&shaped);
    if (code == OK)
        code = record_reshape(&shaped, &header, place->packed);
    *done = file->ops->size(file, &size) == OK && size >= place->offset + place->size;
    if (code == OK && *done)
        code = write_synced(file, buffer_slice(&shaped), place->offset);
    file_close(file);
    return code;
}

static status store(struct disk *disk, struct component *component, const struct append *append,
                    const struct record_header *header, struct slice table, bool held)
{
    struct place place;
    bool done = false;
    if (held)
        TRY(index_get_place(disk->index, disk->number, header->id, &place, &held));
    if (held)
        TRY(disk_handle_error(disk,
                              rewrite_in_place(disk, &place, append->record, *header, &done)));
    if (done)
        return OK;

    TRY(disk_take_space(disk, append->record.size, append->use_reserve));
    status code = append_to_container(disk, component, append->record);
    if (code == ERR_FULL && append->use_reserve && disk_drop_ballast(disk, false)) {
        TRY(disk_take_space(disk, append->record.size, true));
        code = append_to_container(disk, component, append->record);
    }
    TRY(disk_handle_error(disk, code));
    struct container *open = &component->open;
    uint64_t offset = open->sound_size;
    open->scanned_size = open->sound_size = offset + append->record.size;
    code = spans_add(&open->spans, header->previous, header->id.position);
    if (code == OK)
        code = index_add_record(disk->index, disk->number, open, offset, header, &table);
    /* The watermark must never pass a record that the index lacks. */
    if (code != OK)
        open->id = 0;
    return code;
}

static status check_append(struct disk *disk, struct coordinator *coordinator,
                           const struct append *append, const struct record_header *header)
{
    SCOPED_MAP *map = coordinator_map(coordinator);
    const Pb__Supernode *supernode = map_find(map, header->id.prefix);
    status code = OK;
    if (!record_belongs(header, map) || append->record.size != record_size(header) ||
        header->packed)
        code = error_new(ERR_INVALID, "the record does not belong on %s", disk->path);
    else if (!supernode)
        code = error_new(ERR_REFUSED, "the supernode has split");
    else if (append->term < supernode->term)
        code = error_new(ERR_REFUSED, "term %u has ended; the supernode is in term %u",
                         append->term, supernode->term);
    else if (disk->failed)
        code = error_new(ERR_IO, "disk %s has failed", disk->path);
    return code;
}

status disk_append(struct disk *disk, struct coordinator *coordinator, const struct append *append)
{
    struct record_header header;
    struct slice table;
    TRY(record_take_header(append->record, &header));
    TRY(record_take_table(append->record, &header, &table));
    /* So that a recovery finds, on each disk, a map that explains all that it holds. */
    if (header.kind == RECORD_TERM && disk_state(disk) != DISK_FAILED) {
        struct map *map = coordinator_map(coordinator);
        status code = disk_handle_error(disk, disk_label(disk, map));
        map_release(map);
        TRY(code);
    }

    monitor_lock(disk->monitor);
    struct component *component = disk_component(disk, header.id.prefix, header.id.component, true);
    while (component && component->appending)
        monitor_wait(disk->monitor);
    status code = component ? check_append(disk, coordinator, append, &header) : error_memory();
    if (code == OK) {
        bool held = spans_cover(&component->spans, header.id.position);
        component->appending = true;
        monitor_unlock(disk->monitor);
        code = store(disk, component, append, &header, table, held);
        monitor_lock(disk->monitor);
        component->appending = false;
        if (code == OK)
            code = spans_add(&component->spans, header.previous, header.id.position);
        monitor_wake_all(disk->monitor);
    }
    monitor_unlock(disk->monitor);
    return code;
}
