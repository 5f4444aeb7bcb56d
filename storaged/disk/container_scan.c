#include "storaged/disk/container_scan.h"

#include "format/container/record_filter.h"

struct container_scan {
    struct file *file;
    const struct map *map;
    uint64_t file_size;
    bool *has_unread;
    struct buffer metadata;
};

/* Reads the header and table at an offset. If no whole record starts there, the result is
 * ERR_CORRUPT and `step` says where one might. A damaged table alone leaves the fragments usable,
 * through another component's. */
static status read_metadata(struct container_scan *scan, uint64_t offset,
                            struct record_header *header, size_t *step)
{
    struct file *file = scan->file;
    size_t size = MIN(scan->file_size - offset, RECORD_ALIGNMENT);
    buffer_clear(&scan->metadata);
    uint8_t *start = buffer_extend(&scan->metadata, size);
    if (!start)
        return error_memory();
    *step = RECORD_ALIGNMENT - offset % RECORD_ALIGNMENT;
    status code = file->ops->read(file, start, size, offset);
    if (code != OK) {
        *scan->has_unread = true;
        return code == ERR_MEMORY ? code : ERR_CORRUPT;
    }
    code = record_take_header(buffer_slice(&scan->metadata), header);
    if (code == OK &&
        (!record_belongs(header, scan->map) || offset + record_size(header) > scan->file_size))
        code = ERR_CORRUPT;
    if (code != OK) {
        *step = MIN(1 + record_seek((struct slice){start + 1, size - 1}), size - 3);
        return code;
    }

    *step = record_size(header);
    if (record_metadata_size(header) > size) {
        size_t more = record_metadata_size(header) - size;
        uint8_t *rest = buffer_extend(&scan->metadata, more);
        if (!rest)
            return error_memory();
        if ((code = file->ops->read(file, rest, more, offset + size)) != OK)
            scan->metadata.size = 0;
    }
    return code == ERR_MEMORY ? code : OK;
}

status container_scan(struct file *file, const struct map *map, uint64_t offset, uint64_t file_size,
                      bool *has_unread, record_visit visit, void *context)
{
    struct container_scan scan = {file, map, file_size, has_unread, {0}};
    status code = OK;
    for (size_t step = 0; code == OK && offset + RECORD_HEADER_BYTES <= file_size; offset += step) {
        struct record_header header;
        struct slice table;
        code = read_metadata(&scan, offset, &header, &step);
        if (code == OK)
            code = visit(context, offset, &header,
                         record_take_table(buffer_slice(&scan.metadata), &header, &table) == OK
                             ? &table
                             : NULL);
        else if (code == ERR_CORRUPT)
            code = OK;
    }
    buffer_free(&scan.metadata);
    return code;
}

status container_check_record(struct file *file, uint64_t offset,
                              const struct record_header *header, bool *has_unread, bool *is_sound)
{
    SCOPED_BUFFER bytes = {0};
    struct record record;
    uint8_t *start = buffer_extend(&bytes, record_size(header));
    status code = start ? file->ops->read(file, start, bytes.size, offset) : error_memory();
    bool is_read = code == OK;
    *has_unread |= !is_read;
    *is_sound = is_read && record_is_sound(buffer_slice(&bytes), header->id, &record);
    return code == ERR_MEMORY ? code : OK;
}
