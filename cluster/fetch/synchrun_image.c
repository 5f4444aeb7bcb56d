#include "cluster/fetch/synchrun_image.h"

#include "cluster/fetch/alternate_record.h"

#include <string.h>

struct image_load {
    struct image *image;
    struct filters *filters;
    int64_t began_ns;
    struct transport *transport;
    struct coordinator *coordinator;
    const Pb__Supernode *supernode;
    uint64_t position;
    status answers[MAX_WIDTH]; /* of each component's disk in that term */
    bool unanswered[MAX_WIDTH];
    bool has_spare[MAX_WIDTH]; /* in place of a damaged record */
};

static bool is_answer(status code)
{
    return code == ERR_MISSING || code == ERR_CORRUPT || code == ERR_IO;
}

static status read_once(const struct image_load *load, uint32_t disk, struct record_id id,
                        struct buffer *record)
{
    enum read_depth depth = load->image->from_medium ? READ_FROM_MEDIUM : READ_WHOLE;
    return load->transport->disk->read_record(load->transport, disk, id, depth, record);
}

/* Leaves the record empty if no disk that the filters name has it. */
static status load_overflow_copy(struct image_load *load, struct record_id id,
                                 struct buffer *record)
{
    for (uint32_t disk = 0; filters_find(load->filters, id, &disk); disk++) {
        status code = read_once(load, disk, id, record);
        if (code == OK || code == ERR_MEMORY)
            return code;
        if (code == ERR_IO)
            load->answers[id.component] = code;
        load->unanswered[id.component] |= !is_answer(code);
        buffer_clear(record);
    }
    return OK;
}

/* What cannot be read is noted as damaged until the next scrub, so an error must be a lasting one.
 */
static status read_twice(const struct image_load *load, uint32_t disk, struct record_id id,
                         struct buffer *record)
{
    status code = read_once(load, disk, id, record);
    if (code != ERR_IO)
        return code;
    buffer_clear(record);
    return read_once(load, disk, id, record);
}

static status load_record(void *context, size_t component)
{
    struct image_load *load = context;
    struct record_id id = {supernode_prefix(load->supernode), load->position, (uint8_t)component};
    struct buffer *record = &load->image->records[component];
    load->answers[component] = ERR_RETRY;
    uint32_t disk, step = 0;
    while (component_next_disk(load->supernode->components[component],
                               position_term(load->position), &step, &disk)) {
        buffer_clear(record);
        status code = ERR_RETRY;
        if (coordinator_disk_is_up(load->coordinator, disk))
            code = read_twice(load, disk, id, record);
        if (code == OK || code == ERR_MEMORY)
            return code;
        if (step == 1 || code == ERR_IO)
            load->answers[component] = code;
        load->unanswered[component] |= !is_answer(code);
    }
    buffer_clear(record);
    if (!load->supernode->may_overflow)
        return OK;
    TRY(load_overflow_copy(load, id, record));
    if (record->size)
        return OK;
    TRY(filters_refresh(load->filters, load->began_ns));
    return load_overflow_copy(load, id, record);
}

static bool take_metadata(const struct image *image, unsigned component, struct record_id expected,
                          struct record *out)
{
    struct slice record = buffer_slice(&image->records[component]);
    const struct record_header *header = &out->header;
    return record_take(record, out) == OK && header->width == image->width &&
           header->id.position == expected.position && header->id.component == component &&
           prefix_equal(header->id.prefix, expected.prefix) && record.size == record_size(header);
}

static void swap(struct buffer *a, struct buffer *b)
{
    struct buffer kept = *a;
    *a = *b;
    *b = kept;
}

static status load_record_or_spare(void *context, size_t component)
{
    struct image_load *load = context;
    struct record_id id = {supernode_prefix(load->supernode), load->position, (uint8_t)component};
    struct buffer *bytes = &load->image->records[component], spare = {0};
    struct record record;
    TRY(load_record(load, component));
    if (!bytes->size || record_is_sound(buffer_slice(bytes), id, &record))
        return OK;
    status code = alternate_record_find(load->filters, load->transport, load->coordinator,
                                        load->supernode, id, &spare);
    load->has_spare[component] = code == OK;
    if (code == OK)
        swap(bytes, &spare);
    buffer_free(&spare);
    return code == ERR_MISSING ? OK : code;
}

/* Gives the image the header and the table of `record`, less the rows that the filter takes out. */
static status set_metadata(struct image *image, struct record record, struct row_filter filter)
{
    record.column = NULL;
    filter.prefix = record.header.id.prefix;
    buffer_clear(&image->spare);
    TRY(record_filter(&record, &filter, &image->spare));
    swap(&image->metadata, &image->spare);
    TRY(record_take(buffer_slice(&image->metadata), &record));
    image->header = record.header;
    image->header.packed = false;
    image->table = record.table;
    image->has_table = true;
    return OK;
}

static struct record metadata_of(const struct image *image)
{
    return (struct record){image->header, image->table, NULL};
}

/* Gives a record with sound metadata the image's rows and shape. */
static status conform(struct image *image, unsigned component)
{
    struct buffer *bytes = &image->records[component];
    struct record record, metadata = metadata_of(image);
    TRY(record_take_header(buffer_slice(bytes), &record.header));
    if (record.header.row_count != metadata.header.row_count) {
        TRY(record_take(buffer_slice(bytes), &record));
        buffer_clear(&image->spare);
        TRY(record_filter(&record, &(struct row_filter){metadata.header.id.prefix, NULL, &metadata},
                          &image->spare));
        swap(bytes, &image->spare);
        TRY(record_take_header(buffer_slice(bytes), &record.header));
    }
    if (record.header.column_size != metadata.header.column_size ||
        record.header.table_size != metadata.header.table_size) {
        image->sound_metadata &= ~bit(component);
        return OK;
    }
    return record.header.packed ? record_reshape(bytes, &record.header, false) : OK;
}

/* A record with damaged metadata is taken to be laid out like the others, if its size agrees. */
static status fit(struct image *image, unsigned component)
{
    struct buffer *bytes = &image->records[component];
    struct record_header header = image->header;
    header.id.component = (uint8_t)component;
    if (image->sound_metadata & bit(component))
        TRY(conform(image, component));
    if (bytes->size == record_metadata_size(&header) + header.column_size)
        TRY(record_reshape(bytes, &header, false));
    image->present &= ~bit(component);
    image->present |= bytes->size == record_size(&header) ? bit(component) : 0;
    return OK;
}

static status assemble(struct image_load *load, struct pool *pool,
                       status (*load_component)(void *, size_t))
{
    struct image *image = load->image;
    image->width = (unsigned)load->supernode->n_components;
    image->has_table = false;
    image->present = image->sound_metadata = image->never = image->torn = image->unreadable = 0;
    image->unanswered = 0;
    TRY(pool_for_each(pool, image->width, image->width, load_component, load));

    struct record_id expected = {supernode_prefix(load->supernode), load->position, 0};
    for (unsigned c = 0; c < image->width; c++) {
        struct record record;
        if (!take_metadata(image, c, expected, &record))
            continue;
        image->sound_metadata |= bit(c);
        if (!image->has_table)
            TRY(set_metadata(image, record, (struct row_filter){0}));
        else if (slice_compare(record.table, image->table) != 0)
            TRY(set_metadata(image, metadata_of(image), (struct row_filter){.other = &record}));
    }
    for (unsigned c = 0; c < image->width; c++) {
        if (image->records[c].size && image->has_table)
            TRY(fit(image, c));
        else if (image->records[c].size)
            image->present |= bit(c);
        /* So that the record which it stands in for is repaired. */
        if (load->has_spare[c])
            image->sound_metadata &= ~bit(c);
        if (image->present & bit(c))
            continue;
        if (load->unanswered[c] && !image->records[c].size)
            image->unanswered |= bit(c);
        if (image->records[c].size || load->answers[c] == ERR_IO)
            image->unreadable |= bit(c);
        else if (load->answers[c] == ERR_MISSING)
            image->never |= bit(c);
        else if (load->answers[c] == ERR_CORRUPT)
            image->torn |= bit(c);
    }
    return OK;
}

static bool may_have_spares(const Pb__Supernode *supernode)
{
    for (size_t c = 0; c < supernode->n_components; c++)
        if (supernode->components[c]->n_stays > 1)
            return true;
    return supernode->may_overflow;
}

/* Whether damage, and not just absence, keeps a block from decoding. */
static bool is_spoilt(const struct image *image)
{
    uint8_t *slots[MAX_WIDTH];
    struct row row;
    for (struct rows rows = image_rows(image); rows_next(&rows, &row);) {
        uint32_t sound = image_slots(image, &row, slots);
        if (count_bits(sound) < image->width - row.copy.redundancy &&
            (image->present | image->unreadable) & ~sound)
            return true;
    }
    return !image->has_table && image->present;
}

status image_load(struct image *image, struct filters *filters, struct transport *transport,
                  struct coordinator *coordinator, struct pool *pool,
                  const Pb__Supernode *supernode, uint64_t position)
{
    struct image_load load = {.image = image,
                              .filters = filters,
                              .began_ns = filters_now_ns(filters),
                              .transport = transport,
                              .coordinator = coordinator,
                              .supernode = supernode,
                              .position = position};
    struct image_load again = load;
    TRY(assemble(&load, pool, load_record));
    return may_have_spares(supernode) && is_spoilt(image)
               ? assemble(&again, pool, load_record_or_spare)
               : OK;
}

void image_free(struct image *image)
{
    for (unsigned c = 0; c < MAX_WIDTH; c++)
        buffer_free(&image->records[c]);
    buffer_free(&image->metadata);
    buffer_free(&image->spare);
}

uint32_t image_slots(const struct image *image, const struct row *row, uint8_t *slots[MAX_WIDTH])
{
    uint32_t sound = 0;
    for (unsigned c = 0; c < image->width; c++) {
        slots[c] = NULL;
        if (!(image->present & bit(c)))
            continue;
        slots[c] = image->records[c].data + record_metadata_size(&image->header) + row->at;
        if (slot_is_sound(slots[c], &row->copy, image->width, c))
            sound |= bit(c);
    }
    return sound;
}

void image_distrust(struct image *image, const struct damages *damages)
{
    uint8_t *slots[MAX_WIDTH];
    struct row row;
    for (struct rows rows = image_rows(image); damages->count && rows_next(&rows, &row);) {
        for (size_t i = 0; i < damages->count; i++) {
            if (damages->items[i].copy.offset != row.copy.offset)
                continue;
            uint32_t doubted = image_slots(image, &row, slots) & damages->items[i].deceptive;
            for (unsigned c = 0; c < image->width; c++)
                if (slots[c] && doubted & bit(c))
                    slots[c][fragment_size(&row.copy, image->width)] ^= 1;
        }
    }
}

static status rebuild_metadata(struct image *image, unsigned component)
{
    struct buffer *record = &image->records[component];
    if (!(image->present & bit(component))) {
        buffer_clear(record);
        if (!buffer_extend(record, record_size(&image->header)))
            return error_memory();
        memset(record->data, 0, record->size);
    }
    struct record_header header = image->header;
    header.id.component = (uint8_t)component;
    record_put_header(&header, record->data);
    memcpy(record->data + RECORD_HEADER_BYTES, image->table.data, image->table.size);
    return OK;
}

status image_drop(struct image *image, const struct ranges *dead)
{
    if (!image->has_table || dead->count == 0)
        return OK;
    for (unsigned c = 0; c < image->width; c++)
        if (image->present & ~image->sound_metadata & bit(c))
            TRY(rebuild_metadata(image, c));
    TRY(set_metadata(image, metadata_of(image), (struct row_filter){.dead = dead}));
    for (unsigned c = 0; c < image->width; c++)
        if (image->present & bit(c))
            TRY(conform(image, c));
    return OK;
}

status image_rebuild(struct image *image, uint32_t wanted, bool *decodes, uint32_t *rebuilt)
{

    *rebuilt = 0;
    *decodes = image->has_table;
    for (unsigned c = 0; *decodes && c < image->width; c++)
        if (wanted & ~image->sound_metadata & bit(c))
            TRY(rebuild_metadata(image, c));

    struct ec_plan plan = {0};
    struct row row;
    uint32_t changed = wanted & ~image->sound_metadata;
    for (struct rows rows = image_rows(image); *decodes && rows_next(&rows, &row);) {
        uint8_t *slots[MAX_WIDTH];
        uint32_t sound = image_slots(image, &row, slots), lacking = wanted & ~sound;
        unsigned needed = image->width - row.copy.redundancy;
        if (!(*decodes = count_bits(sound) >= needed) || !lacking)
            continue;
        for (unsigned c = 0; c < image->width; c++)
            if (lacking & bit(c))
                slots[c] = image->records[c].data + record_metadata_size(&image->header) + row.at;
        ec_prepare(&plan, image->width, needed, sound, lacking);
        ec_apply(&plan, fragment_size(&row.copy, image->width), slots);
        for (unsigned c = 0; c < image->width; c++)
            if (lacking & bit(c))
                slot_put_checksum(slots[c], &row.copy, image->width, c);
        changed |= lacking;
    }
    if (*decodes) {
        *rebuilt = changed;
        image->present |= wanted;
        image->sound_metadata |= wanted;
    }
    return OK;
}
