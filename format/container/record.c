#include "format/container/record.h"

#include "format/block/seal.h"

#include <string.h>

static const uint8_t magic[4] = {'S', 'H', 'R', 'D'};

/* Every version keeps the first four fields where they are, so a newer one can be told from rot. */
enum {
    AT_CRC = 4,
    AT_VERSION = 8,
    AT_HEADER_SIZE = 9,
    AT_KIND = 10,
    AT_WIDTH = 11,
    AT_COMPONENT = 12,
    AT_PREFIX_LENGTH = 13,
    AT_FLAGS = 14,
    AT_STORE_ID = 16,
    AT_EPOCH = 32,
    AT_PREFIX_BITS = 40,
    AT_POSITION = 48,
    AT_PREVIOUS = 56,
    AT_CLASSES = 64,
    AT_ROW_COUNT = 68,
    AT_TABLE_SIZE = 72,
    AT_TABLE_CRC = 76,
    AT_COLUMN_SIZE = 80
};

enum {
    FLAG_PACKED = 1,
    ROW_SKIP = 0 /* where a row has its address's kind */
};

static uint32_t header_crc(const uint8_t *bytes)
{
    return crc32c(0, bytes + AT_VERSION, bytes[AT_HEADER_SIZE] - AT_VERSION);
}

void record_put_header(const struct record_header *header, uint8_t out[RECORD_HEADER_BYTES])
{
    memset(out, 0, RECORD_HEADER_BYTES);
    memcpy(out, magic, sizeof magic);
    out[AT_VERSION] = RECORD_VERSION;
    out[AT_HEADER_SIZE] = RECORD_HEADER_BYTES;
    out[AT_KIND] = header->kind;
    out[AT_WIDTH] = header->width;
    out[AT_COMPONENT] = header->id.component;
    out[AT_PREFIX_LENGTH] = header->id.prefix.length;
    out[AT_FLAGS] = header->packed ? FLAG_PACKED : 0;
    memcpy(out + AT_STORE_ID, header->store_id, ID_BYTES);
    store_u64(out + AT_EPOCH, header->epoch);
    store_u64(out + AT_PREFIX_BITS, header->id.prefix.bits);
    store_u64(out + AT_POSITION, header->id.position);
    store_u64(out + AT_PREVIOUS, header->previous);
    store_u32(out + AT_CLASSES, header->classes);
    store_u32(out + AT_ROW_COUNT, header->row_count);
    store_u32(out + AT_TABLE_SIZE, header->table_size);
    store_u32(out + AT_TABLE_CRC, header->table_crc);
    store_u32(out + AT_COLUMN_SIZE, header->column_size);
    store_u32(out + AT_CRC, header_crc(out));
}

status record_take_header(struct slice bytes, struct record_header *header)
{
    const uint8_t *in = bytes.data;
    if (bytes.size < RECORD_HEADER_BYTES || memcmp(in, magic, sizeof magic) != 0 ||
        in[AT_HEADER_SIZE] <= AT_KIND || in[AT_HEADER_SIZE] > bytes.size ||
        load_u32(in + AT_CRC) != header_crc(in))
        return error_new(ERR_CORRUPT, "a record's header is damaged");
    if (in[AT_VERSION] > RECORD_VERSION || in[AT_KIND] > RECORD_MARKS || in[AT_FLAGS] > FLAG_PACKED)
        return error_new(ERR_NEWER, "a record has format %u and kind %u, and needs a newer Sherd",
                         in[AT_VERSION], in[AT_KIND]);
    *header = (struct record_header){
        .epoch = load_u64(in + AT_EPOCH),
        .id = {{load_u64(in + AT_PREFIX_BITS), in[AT_PREFIX_LENGTH]},
               load_u64(in + AT_POSITION),
               in[AT_COMPONENT]},
        .previous = load_u64(in + AT_PREVIOUS),
        .kind = in[AT_KIND],
        .width = in[AT_WIDTH],
        .packed = in[AT_FLAGS] == FLAG_PACKED,
        .classes = load_u32(in + AT_CLASSES),
        .row_count = load_u32(in + AT_ROW_COUNT),
        .table_size = load_u32(in + AT_TABLE_SIZE),
        .table_crc = load_u32(in + AT_TABLE_CRC),
        .column_size = load_u32(in + AT_COLUMN_SIZE),
    };
    memcpy(header->store_id, in + AT_STORE_ID, ID_BYTES);
    if (in[AT_HEADER_SIZE] != RECORD_HEADER_BYTES || header->kind == 0 ||
        header->width > MAX_WIDTH || header->id.component >= header->width ||
        !prefix_is_valid(header->id.prefix) || header->previous >= header->id.position ||
        header->table_size > RECORD_MAX_TABLE_BYTES ||
        header->column_size > RECORD_MAX_COLUMN_BYTES)
        return error_new(ERR_CORRUPT, "a record's header is malformed");
    return OK;
}

status record_take_table(struct slice bytes, const struct record_header *header,
                         struct slice *table)
{
    if (bytes.size < record_metadata_size(header))
        return error_new(ERR_CORRUPT, "a record is cut short");
    *table = (struct slice){bytes.data + RECORD_HEADER_BYTES, header->table_size};
    if (crc32c(0, table->data, table->size) != header->table_crc)
        return error_new(ERR_CORRUPT, "a record's table is damaged");

    struct rows rows = rows_of(header, *table);
    struct row row;
    uint32_t count = 0, classes = 0;
    for (; rows_next(&rows, &row); count++)
        classes |= bit(row.copy.redundancy);
    if (rows.in.failed || count != header->row_count || classes != header->classes ||
        rows.at != header->column_size)
        return error_new(ERR_CORRUPT, "a record's table is malformed");
    return OK;
}

size_t record_seek(struct slice bytes)
{
    const uint8_t *found = memmem(bytes.data, bytes.size, magic, sizeof magic);
    return found ? (size_t)(found - bytes.data) : bytes.size;
}

status record_reshape(struct buffer *record, struct record_header *header, bool packed)
{
    size_t used = record_metadata_size(header) + header->column_size;
    ASSERT(record->size >= used);
    header->packed = packed;
    record->size = used;
    uint8_t *padding = buffer_extend(record, record_size(header) - used);
    if (!padding)
        return error_memory();
    memset(padding, 0, record->size - used);
    record_put_header(header, record->data);
    return OK;
}

void row_put(struct buffer *table, const struct row *row)
{
    address_put(table, &row->address);
    buffer_put_u8(table, class_byte(row->copy.redundancy, row->copy.is_delta));
    buffer_put_varint(table, row->copy.size);
    buffer_put_sized(table, row->pointers.data, row->pointers.size);
    if (address_is_root(&row->address))
        buffer_put_sized(table, row->key.data, row->key.size);
}

void row_put_skip(struct buffer *table, uint32_t size)
{
    buffer_put_u8(table, ROW_SKIP);
    buffer_put_varint(table, size);
}

bool base_is_valid(const struct address *address, struct slice base)
{
    return !address_is_root(address) && base.size == address_size(address) && base.size &&
           base.data[0] == address->bytes[0] && slice_compare(base, address_slice(address)) != 0;
}

struct rows rows_of(const struct record_header *header, struct slice table)
{
    if (header->kind != RECORD_BLOCKS)
        table.size = 0;
    return (struct rows){cursor_over(table), header->width, {.position = header->id.position}, 0};
}

bool rows_next(struct rows *rows, struct row *row)
{
    struct cursor *in = &rows->in;
    if (in->failed || in->left == 0)
        return false;
    if (in->data[0] == ROW_SKIP) {
        (void)cursor_u8(in);
        rows->next.offset += cursor_bounded(in, RECORD_MAX_COLUMN_BYTES);
    }
    *row = (struct row){.copy = rows->next, .at = rows->at};
    address_take(in, &row->address);
    class_take(in, &row->copy.redundancy, &row->copy.is_delta);
    row->copy.size = cursor_bounded(in, SEALED_MAX_BYTES);
    row->pointers = cursor_sized(in);
    if (address_is_root(&row->address))
        row->key = cursor_sized(in);
    if (in->failed || !copy_is_valid(&row->copy, rows->width) ||
        row->key.size > ROOT_MAX_KEY_BYTES ||
        (row->copy.is_delta && !base_is_valid(&row->address, row->pointers))) {
        in->failed = true;
        return false;
    }
    rows->next.offset += slot_size(&row->copy, rows->width);
    rows->at += slot_size(&row->copy, rows->width);
    return true;
}

void term_table_put(struct buffer *table, unsigned witnesses,
                    const struct tail_decisions *decisions)
{
    buffer_put_u8(table, (uint8_t)witnesses);
    for (size_t i = 0; i < decisions->count; i++) {
        buffer_put_u64(table, decisions->items[i].position);
        buffer_put_u8(table, decisions->items[i].tail_state);
        buffer_put_u8(table, decisions->items[i].open);
    }
}

status term_table_take(struct slice table, unsigned *witnesses, struct tail_decisions *decisions)
{
    struct cursor in = cursor_over(table);
    *witnesses = cursor_u8(&in);
    while (!in.failed && in.left) {
        struct tail_decision decision = {.position = cursor_u64(&in)};
        decision.tail_state = cursor_u8(&in);
        decision.open = cursor_u8(&in);
        in.failed |= decision.tail_state == TAIL_CUT || decision.tail_state > TAIL_REFUTED;
        TRY(ARRAY_PUSH(decisions, decision));
    }
    return in.failed ? error_new(ERR_CORRUPT, "a term's record is malformed") : OK;
}

static int by_start(const void *a, const void *b)
{
    return ORDER(((const struct range *)a)->from, ((const struct range *)b)->from);
}

void ranges_normalise(struct ranges *ranges)
{
    array_sort(ranges->items, ranges->count, sizeof *ranges->items, by_start);
    size_t kept = 0;
    for (size_t i = 0; i < ranges->count; i++) {
        if (kept && ranges->items[i].from <= ranges->items[kept - 1].to)
            ranges->items[kept - 1].to = MAX(ranges->items[kept - 1].to, ranges->items[i].to);
        else
            ranges->items[kept++] = ranges->items[i];
    }
    ranges->count = kept;
}

bool ranges_cover(const struct ranges *ranges, uint32_t offset)
{
    size_t low = 0, high = ranges->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (ranges->items[middle].to <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low < ranges->count && ranges->items[low].from <= offset;
}

bool ranges_are_whole(const struct ranges *ranges)
{
    return ranges->count && ranges->items[0].from == 0 && ranges->items[0].to >= WHOLE_RANGE.to;
}

status ranges_subtract(const struct ranges *ranges, const struct ranges *gone, struct ranges *out)
{
    out->count = 0;
    for (size_t i = 0, next = 0; i < ranges->count; i++) {
        struct range left = ranges->items[i];
        while (next < gone->count && gone->items[next].to <= left.from)
            next++;
        for (size_t g = next; g < gone->count && gone->items[g].from < left.to; g++) {
            if (gone->items[g].from > left.from)
                TRY(ARRAY_PUSH(out, ((struct range){left.from, gone->items[g].from})));
            left.from = gone->items[g].to;
        }
        if (left.from < left.to)
            TRY(ARRAY_PUSH(out, left));
    }
    return OK;
}

void deaths_put(struct buffer *table, uint64_t position, const struct ranges *ranges)
{
    buffer_put_varint(table, position);
    buffer_put_varint(table, ranges->count);
    for (size_t i = 0; i < ranges->count; i++) {
        buffer_put_varint(table, ranges->items[i].from - (i ? ranges->items[i - 1].to : 0));
        buffer_put_varint(table, ranges->items[i].to - ranges->items[i].from);
    }
}

status deaths_take(struct cursor *table, uint64_t *position, struct ranges *ranges)
{
    struct range range = {0};
    *position = cursor_varint(table);
    for (uint64_t left = cursor_varint(table); left && !table->failed; left--) {
        range.from = range.to + cursor_bounded(table, WHOLE_RANGE.to - range.to);
        range.to = range.from + cursor_bounded(table, WHOLE_RANGE.to - range.from);
        TRY(ARRAY_PUSH(ranges, range));
    }
    return table->failed ? error_new(ERR_CORRUPT, "a record of deaths is malformed") : OK;
}

bool copy_is_valid(const struct copy *copy, unsigned width)
{
    return copy->redundancy >= 1 && copy->redundancy < width && copy->size >= SEAL_OVERHEAD_BYTES &&
           copy->size <= SEALED_MAX_BYTES && copy->offset <= RECORD_MAX_COLUMN_BYTES;
}

static uint32_t slot_crc(const uint8_t *slot, const struct copy *copy, unsigned width,
                         unsigned component)
{
    uint8_t place[13];
    store_u64(place, copy->position);
    store_u32(place + 8, copy->offset);
    place[12] = (uint8_t)component;
    return crc32c(crc32c(0, place, sizeof place), slot, fragment_size(copy, width));
}

void slot_put_checksum(uint8_t *slot, const struct copy *copy, unsigned width, unsigned component)
{
    store_u32(slot + fragment_size(copy, width), slot_crc(slot, copy, width, component));
}

bool slot_is_sound(const uint8_t *slot, const struct copy *copy, unsigned width, unsigned component)
{
    return load_u32(slot + fragment_size(copy, width)) == slot_crc(slot, copy, width, component);
}
