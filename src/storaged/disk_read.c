/* What a disk holds, and reading it. */
#include "storaged/disk.h"

#include "storaged/thin.h"

#include <string.h>

static status add_spans(struct holdings *out, size_t first, uint32_t disk,
                        const struct component *component)
{
    size_t i = first;
    while (i < out->count && out->items[i].component != component->number)
        i++;
    if (i == out->count)
        TRY(ARRAY_PUSH(out, ((struct holding){disk, component->number, {0}})));
    TRY(spans_append_all(&out->items[i].spans, &component->spans));
    spans_normalise(&out->items[i].spans);
    return OK;
}

status disk_survey(struct disk *disk, struct prefix prefix, struct holdings *out)
{
    status code = OK;
    size_t first = out->count;
    monitor_lock(disk->monitor);
    for (struct component *each = disk->components; each && code == OK; each = each->next) {
        if (!prefix_contains(each->prefix, prefix))
            continue;
        while (each->appending)
            monitor_wait(disk->monitor);
        if (each->spans.count)
            code = add_spans(out, first, disk->number, each);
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

static status open_longest(struct disk *disk, struct record_id *record, struct place *place,
                           struct file **file)
{
    struct record_id each = *record;
    status code = ERR_MISSING;
    for (unsigned length = record->prefix.length + 1u; length--;) {
        bool found;
        each.prefix = prefix_ancestor(record->prefix, length);
        TRY(index_get_place(disk->index, disk->number, each, place, &found));
        if (!found)
            continue;
        code = disk_open_container(disk, place->container, OPEN_READ, file);
        if (code == OK)
            *record = each;
        if (code == OK || code == ERR_MEMORY)
            return code;
        code = ERR_IO;
    }
    return code;
}

status disk_open_record(struct disk *disk, struct record_id *record, struct place *place,
                        struct file **file)
{
    status code = open_longest(disk, record, place, file);
    /* Its container may have been rewritten as we looked. */
    if (code == ERR_MISSING || code == ERR_IO) {
        monitor_lock(disk->shaping);
        code = open_longest(disk, record, place, file);
        monitor_unlock(disk->shaping);
    }
    return code == ERR_MISSING ? error_not_ok(explain_absence(disk, *record)) : code;
}

static status read_into(struct file *file, uint64_t offset, size_t size, struct buffer *out)
{
    uint8_t *space = buffer_extend(out, size);
    if (!space)
        return error_memory();
    if (file->ops->read(file, space, size, offset) == OK)
        return OK;
    out->size -= size;
    return ERR_IO;
}

status disk_read_record(struct disk *disk, struct record_id record, bool head_only,
                        struct buffer *out)
{
    struct sieve sieve = {.prefix = record.prefix};
    struct place place;
    struct file *file;
    TRY(disk_open_record(disk, &record, &place, &file));
    struct buffer unsplit = {0};
    struct record whole;
    bool is_split = prefix_equal(record.prefix, sieve.prefix);
    status code = read_into(file, place.offset, head_only ? place.head_size : place.size,
                            is_split ? out : &unsplit);
    file_close(file);
    if (code == OK && !is_split)
        code = record_take(buffer_slice(&unsplit), &whole) == OK ? record_thin(&whole, &sieve, out)
                                                                 : ERR_IO;
    buffer_free(&unsplit);
    return code;
}

/* Reads the stretch of the column that holds the extent's rows, and puts each where it first lay.
 */
static status spread_rows(struct file *file, uint64_t column_offset, struct rows rows,
                          const struct extent *extent, struct buffer *scratch, uint8_t *out)
{
    uint64_t end = (uint64_t)extent->offset + extent->size;
    struct rows first = rows;
    struct row row;
    while (rows_next(&rows, &row) && row.copy.offset < extent->offset)
        first = rows;
    uint32_t at_end = first.at;
    for (rows = first; rows_next(&rows, &row) && rows.next.offset <= end;)
        at_end = rows.at;
    TRY(read_into(file, column_offset + first.at, at_end - first.at, scratch));
    memset(out, 0, extent->size);
    for (rows = first; rows_next(&rows, &row) && rows.next.offset <= end;)
        memcpy(out + (row.copy.offset - extent->offset), scratch->data + (row.at - first.at),
               rows.at - row.at);
    return OK;
}

static status read_thinned(struct file *file, const struct place *place,
                           const struct extent *extent, uint8_t *out)
{
    struct buffer head = {0}, scratch = {0};
    struct record record;
    status code = read_into(file, place->offset, place->head_size, &head);
    if (code == OK)
        code = record_take(buffer_slice(&head), &record);
    if (code == OK)
        code = spread_rows(file, place->offset + place->head_size,
                           rows_of(&record.header, record.table), extent, &scratch, out);
    buffer_free(&head);
    buffer_free(&scratch);
    return code;
}

static status read_extent(struct file *file, const struct place *place, const struct extent *extent,
                          uint8_t *out)
{
    /* Whoever starts on a column most likely wants all of it, and then the next. */
    if (extent->offset == 0)
        file->ops->read_ahead(file, place->offset, 2 * (size_t)place->size);
    if (place->may_skip)
        return read_thinned(file, place, extent, out);
    uint64_t start = (uint64_t)place->head_size + extent->offset;
    if (start + extent->size > place->size)
        return error_new(ERR_INVALID, "an extent lies outside its record");
    return file->ops->read(file, out, extent->size, place->offset + start);
}

status disk_fetch(struct disk *disk, struct extent *extents, size_t count, uint8_t *out)
{
    for (size_t i = 0; i < count; out += extents[i++].size) {
        struct record_id record = extents[i].record;
        struct place place;
        struct file *file = NULL;
        status code = disk_open_record(disk, &record, &place, &file);
        if (code == OK)
            code = read_extent(file, &place, &extents[i], out);
        file_close(file);
        if (code == ERR_MEMORY)
            return code;
        extents[i].result = code;
    }
    return OK;
}
