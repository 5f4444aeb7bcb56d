#include "storaged/image.h"

#include <string.h>

struct load {
    struct image *image;
    struct transport *transport;
    struct coordinator *coordinator;
    const Pb__Supernode *supernode;
    uint64_t position;
    status answers[MAX_WIDTH]; /* of each component's disk in that term */
};

static status load_record(void *context, size_t component)
{
    struct load *load = context;
    struct record_id id = {supernode_prefix(load->supernode), load->position, (uint8_t)component};
    struct buffer *record = &load->image->records[component];
    load->answers[component] = ERR_RETRY;
    uint32_t disk, step = 0;
    while (component_next_disk(load->supernode->components[component],
                               position_term(load->position), &step, &disk)) {
        buffer_clear(record);
        if (!coordinator_disk_is_up(load->coordinator, disk))
            continue;
        status code = load->transport->ops->read_record(load->transport, disk, id, false, record);
        if (code == OK || code == ERR_MEMORY)
            return code;
        if (step == 1)
            load->answers[component] = code;
    }
    buffer_clear(record);
    return OK;
}

static bool take_head(const struct image *image, unsigned component, struct record_id expected,
                      struct record_header *header, struct slice *table)
{
    struct slice record = buffer_slice(&image->records[component]);
    return record_take_header(record, header) == OK && header->width == image->width &&
           header->id.position == expected.position && header->id.component == component &&
           prefix_equal(header->id.prefix, expected.prefix) && record.size == record_size(header) &&
           record_take_table(record, header, table) == OK;
}

status image_load(struct image *image, struct transport *transport, struct coordinator *coordinator,
                  struct pool *pool, const Pb__Supernode *supernode, uint64_t position)
{
    struct load load = {image, transport, coordinator, supernode, position, {OK}};
    image->width = (unsigned)supernode->n_components;
    image->has_table = false;
    image->present = image->sound_heads = image->never = image->torn = image->unreadable = 0;
    TRY(pool_for_each(pool, image->width, image->width, load_record, &load));

    struct record_id expected = {supernode_prefix(supernode), position, 0};
    for (unsigned c = 0; c < image->width; c++) {
        struct record_header header;
        struct slice table;
        if (!take_head(image, c, expected, &header, &table))
            continue;
        image->sound_heads |= bit(c);
        image->header = header;
        image->table = table;
        image->has_table = true;
    }
    for (unsigned c = 0; c < image->width; c++) {
        size_t size = image->records[c].size;
        if (size && (!image->has_table || size == record_size(&image->header)))
            image->present |= bit(c);
        else if (load.answers[c] == ERR_MISSING)
            image->never |= bit(c);
        else if (load.answers[c] == ERR_CORRUPT)
            image->torn |= bit(c);
        else if (load.answers[c] == ERR_IO)
            image->unreadable |= bit(c);
    }
    return OK;
}

void image_free(struct image *image)
{
    for (unsigned c = 0; c < MAX_WIDTH; c++)
        buffer_free(&image->records[c]);
}

uint32_t image_slots(const struct image *image, const struct copy *copy, uint8_t *slots[MAX_WIDTH])
{
    uint32_t sound = 0;
    for (unsigned c = 0; c < image->width; c++) {
        slots[c] = NULL;
        if (!(image->present & bit(c)))
            continue;
        slots[c] = image->records[c].data + record_head_size(&image->header) + copy->offset;
        if (slot_is_sound(slots[c], copy, image->width, c))
            sound |= bit(c);
    }
    return sound;
}

static status mend_head(struct image *image, unsigned component)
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

status image_mend(struct image *image, bool *decodes, uint32_t *mended)
{
    uint32_t all = low_bits(image->width), were_present = image->present;
    uint8_t *slots[MAX_WIDTH];
    struct row row;
    *mended = 0;
    *decodes = image->has_table;
    for (struct rows rows = image_rows(image); *decodes && rows_next(&rows, &row);)
        *decodes =
            count_bits(image_slots(image, &row.copy, slots)) >= image->width - row.copy.redundancy;
    if (!*decodes)
        return OK;

    *mended = all & ~image->sound_heads;
    for (unsigned c = 0; c < image->width; c++)
        if (*mended & bit(c))
            TRY(mend_head(image, c));
    image->present = image->sound_heads = all;

    struct ec_plan plan = {0};
    for (struct rows rows = image_rows(image); rows_next(&rows, &row);) {
        uint32_t sound = image_slots(image, &row.copy, slots) & were_present;
        ec_prepare(&plan, image->width, image->width - row.copy.redundancy, sound, all & ~sound);
        ec_apply(&plan, fragment_size(&row.copy, image->width), slots);
        for (unsigned c = 0; c < image->width; c++)
            if (!(sound & bit(c)))
                slot_stamp(slots[c], &row.copy, image->width, c);
        *mended |= all & ~sound;
    }
    return OK;
}
