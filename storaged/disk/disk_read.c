/* This file says which records a disk holds, and reads them whole or in extents. */
#include "storaged/disk/disk.h"
#include "storaged/disk/layout_cache.h"

#include <stdlib.h>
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

static status open_longest(struct disk *disk, struct record_id *record, enum open_mode mode,
                           struct place *place, struct file **file)
{
    struct record_id each = *record;
    status code = ERR_MISSING;
    for (unsigned length = record->prefix.length + 1u; length--;) {
        bool found;
        each.prefix = prefix_ancestor(record->prefix, length);
        TRY(index_get_place(disk->index, disk->number, each, place, &found));
        if (!found)
            continue;
        code = disk_open_container(disk, place->container, mode, file);
        if (code == OK)
            *record = each;
        if (code == OK || code == ERR_MEMORY)
            return code;
        code = ERR_IO;
    }
    return code;
}

status disk_open_record(struct disk *disk, struct record_id *record, enum open_mode mode,
                        struct place *place, struct file **file)
{
    status code = open_longest(disk, record, mode, place, file);
    /* Its container may have been rewritten as we looked. */
    if (code == ERR_MISSING || code == ERR_IO) {
        monitor_lock(disk->changing_containers);
        code = open_longest(disk, record, mode, place, file);
        monitor_unlock(disk->changing_containers);
    }
    return code == ERR_MISSING ? error_not_ok(explain_absence(disk, *record)) : code;
}

static status read_into(struct file *file, uint64_t offset, size_t size, struct buffer *out)
{
    uint8_t *space = buffer_extend(out, size);
    if (!space)
        return error_memory();
    status code = file->ops->read(file, space, size, offset);
    if (code == OK)
        return OK;
    out->size -= size;
    return code == ERR_MEMORY ? code : ERR_IO;
}

status disk_read_record(struct disk *disk, struct record_id record, enum read_depth depth,
                        struct buffer *out)
{
    struct row_filter filter = {.prefix = record.prefix};
    struct place place;
    struct file *file;
    TRY(disk_open_record(disk, &record, depth == READ_FROM_MEDIUM ? OPEN_MEDIUM : OPEN_READ, &place,
                         &file));
    SCOPED_BUFFER unsplit = {0};
    struct record whole;
    bool is_split = prefix_equal(record.prefix, filter.prefix);
    size_t size = depth == READ_METADATA ? place.metadata_size : place.size;
    status code = read_into(file, place.offset, size, is_split ? out : &unsplit);
    file_close(file);
    disk->read_bytes += code == OK ? size : 0;
    if (code == OK && !is_split)
        code = record_take(buffer_slice(&unsplit), &whole) == OK
                   ? record_filter(&whole, &filter, out)
                   : ERR_IO;
    return code;
}

/* The record of one component that a fetch has read from last. */
struct opened {
    struct record_id id;
    struct place place;
    struct file *file;    /* NULL for none */
    struct layout layout; /* if dead rows were taken out of it */
};

/* Reads the stretch of the column that holds the extent's slots, and puts each where it first lay.
 */
static status spread_slots(const struct opened *opened, const struct extent *extent,
                           struct buffer *scratch, uint8_t *out)
{
    const struct slot_run *runs = opened->layout.items;
    uint64_t start = extent->offset, end = start + extent->size;
    size_t first = 0, past;
    while (first < opened->layout.count && (uint64_t)runs[first].offset + runs[first].size <= start)
        first++;
    for (past = first; past < opened->layout.count && runs[past].offset < end;)
        past++;
    memset(out, 0, extent->size);
    if (first == past)
        return OK;
    uint64_t from = runs[first].at + (MAX(start, runs[first].offset) - runs[first].offset),
             to = runs[past - 1].at + MIN(runs[past - 1].size, end - runs[past - 1].offset);
    buffer_clear(scratch);
    TRY(read_into(opened->file, opened->place.offset + opened->place.metadata_size + from,
                  to - from, scratch));
    for (const struct slot_run *run = runs + first; run < runs + past; run++) {
        uint64_t at = MAX(from, run->at);
        memcpy(out + (run->offset + (at - run->at) - start), scratch->data + (at - from),
               MIN(to, (uint64_t)run->at + run->size) - at);
    }
    return OK;
}

static status find_layout(struct disk *disk, struct opened *opened, struct buffer *scratch)
{
    struct record record;
    if (layout_cache_get(disk->layouts, &opened->place, &opened->layout))
        return OK;
    buffer_clear(scratch);
    TRY(read_into(opened->file, opened->place.offset, opened->place.metadata_size, scratch));
    TRY(record_take(buffer_slice(scratch), &record));
    TRY(layout_of(&record, &opened->layout));
    layout_cache_add(disk->layouts, &opened->place, &opened->layout);
    return OK;
}

/* Sets `is_there` if the record lies in the container that is open. That may have been replaced
 * since, and is still whole. */
static status seek_record(struct disk *disk, struct opened *opened, struct record_id id,
                          bool *is_there)
{
    uint64_t container = opened->place.container;
    *is_there = false;
    if (opened->file)
        TRY(index_get_place(disk->index, disk->number, id, &opened->place, is_there));
    *is_there &= opened->place.container == container;
    return OK;
}

static status turn_to(struct disk *disk, struct opened *opened, struct record_id id,
                      struct buffer *scratch)
{
    bool is_there;
    if (opened->file && opened->id.position == id.position &&
        prefix_equal(opened->id.prefix, id.prefix))
        return OK;
    opened->id = id;
    TRY(seek_record(disk, opened, id, &is_there));
    if (!is_there) {
        file_close(opened->file);
        opened->file = NULL;
        TRY(disk_open_record(disk, &id, OPEN_READ, &opened->place, &opened->file));
    }
    return opened->place.may_skip ? find_layout(disk, opened, scratch) : OK;
}

static status read_extent(struct disk *disk, struct opened *opened, const struct extent *extent,
                          struct buffer *scratch, uint8_t *out)
{
    TRY(turn_to(disk, opened, extent->record, scratch));
    const struct place *place = &opened->place;
    /* Whoever starts on a column most likely wants all of it, and then the next. */
    if (extent->offset == 0)
        opened->file->ops->read_ahead(opened->file, place->offset, 2 * (size_t)place->size);
    if (place->may_skip)
        return spread_slots(opened, extent, scratch, out);
    uint64_t start = (uint64_t)place->metadata_size + extent->offset;
    if (start + extent->size > place->size)
        return error_new(ERR_INVALID, "an extent lies outside its record");
    return opened->file->ops->read(opened->file, out, extent->size, place->offset + start);
}

status disk_fetch(struct disk *disk, struct extent *extents, size_t count, uint8_t *out)
{
    struct opened all[MAX_WIDTH] = {0};
    SCOPED_BUFFER scratch = {0};
    status code = OK;
    for (size_t i = 0; code != ERR_MEMORY && i < count; out += extents[i++].size) {
        if (extents[i].record.component >= MAX_WIDTH) {
            extents[i].result = ERR_MISSING;
            continue;
        }
        struct opened *opened = &all[extents[i].record.component];
        extents[i].result = code = read_extent(disk, opened, &extents[i], &scratch, out);
        if (code != OK) {
            file_close(opened->file);
            opened->file = NULL;
        } else {
            disk->read_bytes += extents[i].size;
        }
    }
    for (size_t i = 0; i < MAX_WIDTH; i++) {
        file_close(all[i].file);
        free(all[i].layout.items);
    }
    return code == ERR_MEMORY ? code : OK;
}
