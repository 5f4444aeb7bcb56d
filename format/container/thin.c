#include "format/container/thin.h"

status record_take(struct slice bytes, struct record *out)
{
    TRY(record_take_header(bytes, &out->header));
    TRY(record_take_table(bytes, &out->header, &out->table));
    size_t head_size = record_head_size(&out->header);
    out->column = bytes.size >= head_size + out->header.column_size ? bytes.data + head_size : NULL;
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

struct sifting {
    const struct sieve *sieve;
    struct rows rows, other_rows;
    struct row other_row;
    bool has_other_row;
};

static struct sifting sift(const struct record *record, const struct sieve *sieve)
{
    struct sifting sifting = {.sieve = sieve, .rows = rows_of(&record->header, record->table)};
    if (sieve->other) {
        sifting.other_rows = rows_of(&sieve->other->header, sieve->other->table);
        sifting.has_other_row = rows_next(&sifting.other_rows, &sifting.other_row);
    }
    return sifting;
}

static bool other_has(struct sifting *sifting, uint32_t offset)
{
    while (sifting->has_other_row && sifting->other_row.copy.offset < offset)
        sifting->has_other_row = rows_next(&sifting->other_rows, &sifting->other_row);
    return sifting->has_other_row && sifting->other_row.copy.offset == offset;
}

static bool next_kept(struct sifting *sifting, struct row *row)
{
    const struct sieve *sieve = sifting->sieve;
    while (rows_next(&sifting->rows, row))
        if (prefix_covers(sieve->prefix, row_route(row)) &&
            !(sieve->dead && ranges_cover(sieve->dead, row->copy.offset)) &&
            (!sieve->other || other_has(sifting, row->copy.offset)))
            return true;
    return false;
}

status record_thin(const struct record *record, const struct sieve *sieve, struct buffer *out)
{
    struct record_header header = record->header;
    header.id.prefix = sieve->prefix;
    header.packed = true;
    header.classes = header.row_count = header.column_size = 0;
    size_t start = out->size;
    (void)buffer_extend(out, RECORD_HEADER_BYTES);
    if (header.kind != RECORD_BLOCKS &&
        !(header.kind == RECORD_NOTES && sieve->dead && ranges_are_whole(sieve->dead)))
        buffer_put(out, record->table.data, record->table.size);

    struct row row;
    uint32_t offset = 0;
    for (struct sifting sifting = sift(record, sieve); next_kept(&sifting, &row);) {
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

    for (struct sifting sifting = sift(record, sieve); record->column && next_kept(&sifting, &row);)
        buffer_put(out, record->column + row.at, slot_size(&row.copy, header.width));
    return buffer_status(out);
}
