#include "format/container/record_filter.h"

status record_take(struct slice bytes, struct record *out)
{
    TRY(record_take_header(bytes, &out->header));
    TRY(record_take_table(bytes, &out->header, &out->table));
    size_t metadata_size = record_metadata_size(&out->header);
    out->column =
        bytes.size >= metadata_size + out->header.column_size ? bytes.data + metadata_size : NULL;
    return OK;
}

bool record_is_sound(struct slice bytes, struct record_id id, struct record *out)
{
    const struct record_header *header = &out->header;
    if (record_take(bytes, out) != OK || !out->column || header->id.position != id.position ||
        header->id.component != id.component || !prefix_equal(header->id.prefix, id.prefix))
        return false;
    struct row row;
    for (struct rows rows = rows_of(header, out->table); rows_next(&rows, &row);)
        if (!slot_is_sound(out->column + row.at, &row.copy, header->width, header->id.component))
            return false;
    return true;
}

struct record_filtering {
    const struct row_filter *filter;
    struct rows rows, other_rows;
    struct row other_row;
    bool has_other_row;
};

static struct record_filtering sift(const struct record *record, const struct row_filter *filter)
{
    struct record_filtering filtering = {.filter = filter,
                                         .rows = rows_of(&record->header, record->table)};
    if (filter->other) {
        filtering.other_rows = rows_of(&filter->other->header, filter->other->table);
        filtering.has_other_row = rows_next(&filtering.other_rows, &filtering.other_row);
    }
    return filtering;
}

static bool other_has(struct record_filtering *filtering, uint32_t offset)
{
    while (filtering->has_other_row && filtering->other_row.copy.offset < offset)
        filtering->has_other_row = rows_next(&filtering->other_rows, &filtering->other_row);
    return filtering->has_other_row && filtering->other_row.copy.offset == offset;
}

static bool next_kept(struct record_filtering *filtering, struct row *row)
{
    const struct row_filter *filter = filtering->filter;
    while (rows_next(&filtering->rows, row))
        if (prefix_covers(filter->prefix, row_route(row)) &&
            !(filter->dead && ranges_cover(filter->dead, row->copy.offset)) &&
            (!filter->other || other_has(filtering, row->copy.offset)))
            return true;
    return false;
}

status record_filter(const struct record *record, const struct row_filter *filter,
                     struct buffer *out)
{
    struct record_header header = record->header;
    header.id.prefix = filter->prefix;
    header.packed = true;
    header.classes = header.row_count = header.column_size = 0;
    size_t start = out->size;
    (void)buffer_extend(out, RECORD_HEADER_BYTES);
    if (header.kind != RECORD_BLOCKS &&
        !(header.kind == RECORD_NOTES && filter->dead && ranges_are_whole(filter->dead)))
        buffer_put(out, record->table.data, record->table.size);

    struct row row;
    uint32_t offset = 0;
    for (struct record_filtering filtering = sift(record, filter); next_kept(&filtering, &row);) {
        if (row.copy.offset != offset)
            row_put_skip(out, row.copy.offset - offset);
        row_put(out, &row);
        offset = row.copy.offset + slot_size(&row.copy, header.width);
        header.classes |= bit(row.copy.redundancy);
        header.row_count++;
        header.column_size += slot_size(&row.copy, header.width);
    }
    TRY(buffer_status(out));
    header.table_size = (uint32_t)(out->size - start - RECORD_HEADER_BYTES);
    header.table_crc = crc32c(0, out->data + start + RECORD_HEADER_BYTES, header.table_size);
    record_put_header(&header, out->data + start);

    for (struct record_filtering filtering = sift(record, filter);
         record->column && next_kept(&filtering, &row);)
        buffer_put(out, record->column + row.at, slot_size(&row.copy, header.width));
    return buffer_status(out);
}
