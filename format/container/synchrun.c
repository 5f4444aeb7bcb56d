#include "format/container/synchrun.h"

#include <string.h>

void synchrun_free(struct synchrun *synchrun)
{
    buffer_free(&synchrun->table);
    buffer_free(&synchrun->records);
}

static struct copy copy_of(const struct sealed_block *block)
{
    return (struct copy){.size = (uint32_t)block->sealed.size,
                         .redundancy = block->redundancy,
                         .is_delta = block->is_delta};
}

size_t synchrun_cost(const struct sealed_block *block, unsigned width)
{
    struct copy copy = copy_of(block);
    size_t row = address_size(&block->address) + 5 + block->pointers.size + block->key.size;
    return (row + slot_size(&copy, width)) * width;
}

void synchrun_begin(struct synchrun *synchrun, struct store_tag store, struct prefix prefix,
                    enum record_kind kind, uint64_t previous, uint64_t position)
{
    buffer_clear(&synchrun->table);
    buffer_clear(&synchrun->records);
    synchrun->is_own = false;
    synchrun->header = (struct record_header){
        .epoch = store.epoch,
        .id = {prefix, position, 0},
        .previous = previous,
        .kind = kind,
        .width = store.width,
    };
    memcpy(synchrun->header.store_id, store.store_id, ID_BYTES);
}

status stub_put(struct buffer *out, struct store_tag store, struct record_id id, uint64_t previous)
{
    struct synchrun empty = {0};
    uint8_t stub[RECORD_HEADER_BYTES];
    synchrun_begin(&empty, store, id.prefix, RECORD_BLOCKS, previous, id.position);
    empty.header.id = id;
    empty.header.packed = true;
    record_put_header(&empty.header, stub);
    buffer_put(out, stub, sizeof stub);
    return buffer_status(out);
}

static uint8_t *record_of(const struct synchrun *synchrun, unsigned component)
{
    return synchrun->records.data + component * record_size(&synchrun->header);
}

struct slice synchrun_record(const struct synchrun *synchrun, unsigned component)
{
    return (struct slice){record_of(synchrun, component), record_size(&synchrun->header)};
}

static uint8_t *column_of(const struct synchrun *synchrun, unsigned component)
{
    return record_of(synchrun, component) + record_metadata_size(&synchrun->header);
}

static status lay_out(struct synchrun *synchrun, const struct sealed_block *const *blocks,
                      size_t count)
{
    struct record_header *header = &synchrun->header;
    size_t column_size = 0;
    for (size_t i = 0; i < count; i++) {
        struct copy copy = copy_of(blocks[i]);
        ASSERT(copy_is_valid(&copy, header->width));
        row_put(&synchrun->table,
                &(struct row){blocks[i]->address, copy, 0, blocks[i]->pointers, blocks[i]->key});
        header->classes |= bit(copy.redundancy);
        column_size += slot_size(&copy, header->width);
    }
    TRY(buffer_status(&synchrun->table));
    if (column_size > RECORD_MAX_COLUMN_BYTES || synchrun->table.size > RECORD_MAX_TABLE_BYTES)
        return error_new(ERR_INVALID, "too much for one synchrun");
    header->row_count = (uint32_t)count;
    header->column_size = (uint32_t)column_size;
    header->table_size = (uint32_t)synchrun->table.size;
    header->table_crc = crc32c(0, synchrun->table.data, synchrun->table.size);
    if (!buffer_extend(&synchrun->records, header->width * record_size(header)))
        return error_memory();

    for (uint8_t component = 0; component < header->width; component++) {
        uint8_t *record = record_of(synchrun, component);
        struct record_header own = *header;
        own.id.component = component;
        record_put_header(&own, record);
        if (header->table_size)
            memcpy(record + RECORD_HEADER_BYTES, synchrun->table.data, header->table_size);
        size_t used = record_metadata_size(header) + column_size;
        memset(record + used, 0, record_size(header) - used);
    }
    return OK;
}

static void cut(const struct synchrun *synchrun, const struct copy *copy, struct slice sealed)
{
    unsigned width = synchrun->header.width;
    size_t size = fragment_size(copy, width);
    for (unsigned i = 0; i < width - copy->redundancy; i++) {
        uint8_t *slot = column_of(synchrun, i) + copy->offset;
        size_t from = MIN(i * size, sealed.size), filled = MIN(size, sealed.size - from);
        memcpy(slot, sealed.data + from, filled);
        memset(slot + filled, 0, size - filled + FRAGMENT_CHECK_BYTES);
    }
}

/* Codes a run of blocks of one class that starts at `offset`, and returns where it ends. */
static uint32_t encode_run(const struct synchrun *synchrun,
                           const struct sealed_block *const *blocks, size_t count, uint32_t offset)
{
    unsigned width = synchrun->header.width;
    struct copy copy = {synchrun->header.id.position, offset, .redundancy = blocks[0]->redundancy};
    for (size_t i = 0; i < count; i++, copy.offset += slot_size(&copy, width)) {
        copy.size = (uint32_t)blocks[i]->sealed.size;
        cut(synchrun, &copy, blocks[i]->sealed);
    }

    uint8_t *columns[MAX_WIDTH];
    for (unsigned i = 0; i < width; i++)
        columns[i] = column_of(synchrun, i) + offset;
    ec_encode(width, width - copy.redundancy, copy.offset - offset, columns);

    copy.offset = offset;
    for (size_t i = 0; i < count; i++, copy.offset += slot_size(&copy, width)) {
        copy.size = (uint32_t)blocks[i]->sealed.size;
        for (unsigned component = 0; component < width; component++)
            slot_put_checksum(column_of(synchrun, component) + copy.offset, &copy, width,
                              component);
    }
    return copy.offset;
}

status synchrun_encode(struct synchrun *synchrun, const struct sealed_block *const *blocks,
                       size_t count)
{
    /* A run that stays in the processor's cache is cut, coded and checksummed in one visit. */
    const size_t run_limit = 512 * KIB;
    TRY(lay_out(synchrun, blocks, count));
    uint32_t offset = 0;
    for (size_t first = 0, end = 0; first < count; first = end) {
        for (size_t bytes = 0; end < count && bytes < run_limit &&
                               blocks[end]->redundancy == blocks[first]->redundancy;
             end++)
            bytes += blocks[end]->sealed.size;
        offset = encode_run(synchrun, blocks + first, end - first, offset);
    }
    return OK;
}

size_t fragments_joined_size(const struct copy *copy, unsigned width)
{
    return (size_t)fragment_size(copy, width) * (width - copy->redundancy);
}

void fragments_join(struct ec_plan *plan, const struct copy *copy, unsigned width, uint32_t have,
                    uint8_t *const fragments[], uint8_t *out)
{
    unsigned needed = width - copy->redundancy;
    size_t size = fragment_size(copy, width);
    uint8_t *columns[MAX_WIDTH] = {0};
    for (unsigned i = 0; i < width; i++) {
        if (have & bit(i))
            columns[i] = fragments[i];
        if (i < needed && columns[i])
            memcpy(out + i * size, columns[i], size);
        else if (i < needed)
            columns[i] = out + i * size;
    }
    ec_prepare(plan, width, needed, have, low_bits(needed));
    ec_apply(plan, size, columns);
}
