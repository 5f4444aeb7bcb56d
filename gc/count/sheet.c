#include "gc/count/sheet.h"

#include <stdlib.h>
#include <string.h>

struct sheet {
    struct spill *spill;
    size_t max_lines;
    struct lines lines;
    uint32_t *slots; /* open addressing; a line's index plus one */
    size_t slot_count;
    struct ARRAY_OF(uint32_t) due;
    size_t due_taken;

    bool has_spilled;
    /* The search for lines that were spilled while due. */
    bool must_search, is_searching;
    uint8_t search_from[SHEET_ADDRESS_BYTES];
};

status sheet_new(struct spill *spill, size_t max_lines, struct sheet **out)
{
    if (!(*out = calloc(1, sizeof **out)))
        return error_memory();
    (*out)->spill = spill;
    (*out)->max_lines = max_lines;
    return OK;
}

void sheet_free(struct sheet *sheet)
{
    if (!sheet)
        return;
    free(sheet->lines.items);
    free(sheet->slots);
    free(sheet->due.items);
    free(sheet);
}

struct address line_address(const struct line *line)
{
    struct address address = {{0}};
    memcpy(address.bytes, line->address, SHEET_ADDRESS_BYTES);
    return address;
}

static uint32_t *slot_of(const struct sheet *sheet, const uint8_t *address)
{
    /* These bytes play no part in routing. */
    for (size_t i = load_u32(address + 9);; i++) {
        uint32_t *slot = &sheet->slots[i & (sheet->slot_count - 1)];
        if (!*slot ||
            memcmp(sheet->lines.items[*slot - 1].address, address, SHEET_ADDRESS_BYTES) == 0)
            return slot;
    }
}

static status grow(struct sheet *sheet)
{
    size_t count = MAX(4 * sheet->slot_count, 1024);
    uint32_t *slots = calloc(count, sizeof *slots);
    if (!slots)
        return error_memory();
    free(sheet->slots);
    sheet->slots = slots;
    sheet->slot_count = count;
    for (uint32_t i = 0; i < sheet->lines.count; i++)
        *slot_of(sheet, sheet->lines.items[i].address) = i + 1;
    return OK;
}

static status spill_all(struct sheet *sheet)
{
    if (sheet->lines.count == 0)
        return OK;
    TRY(sheet->spill->ops->put(sheet->spill, sheet->lines.items, sheet->lines.count));
    sheet->has_spilled = true;
    sheet->must_search |= sheet->due_taken < sheet->due.count;
    sheet->lines.count = sheet->due.count = sheet->due_taken = 0;
    memset(sheet->slots, 0, sheet->slot_count * sizeof *sheet->slots);
    return OK;
}

status sheet_line(struct sheet *sheet, const struct address *address, struct line **out)
{
    ASSERT(address_size(address) <= SHEET_ADDRESS_BYTES);
    if (2 * sheet->lines.count >= sheet->slot_count)
        TRY(grow(sheet));
    uint32_t *slot = slot_of(sheet, address->bytes);
    if (!*slot && sheet->lines.count == sheet->max_lines) {
        TRY(spill_all(sheet));
        slot = slot_of(sheet, address->bytes);
    }
    if (!*slot) {
        struct line line = {0};
        memcpy(line.address, address->bytes, SHEET_ADDRESS_BYTES);
        if (sheet->has_spilled)
            TRY(sheet->spill->ops->get(sheet->spill, &line));
        if (line.flags & LINE_DUE)
            TRY(ARRAY_PUSH(&sheet->due, (uint32_t)sheet->lines.count));
        TRY(ARRAY_PUSH(&sheet->lines, line));
        *slot = (uint32_t)sheet->lines.count;
    }
    *out = &sheet->lines.items[*slot - 1];
    return OK;
}

status sheet_make_due(struct sheet *sheet, struct line *line)
{
    if (line->flags & LINE_DUE)
        return OK;
    line->flags |= LINE_DUE;
    return ARRAY_PUSH(&sheet->due, (uint32_t)(line - sheet->lines.items));
}

struct search {
    struct sheet *sheet;
    struct lines *found;
    size_t limit;
};

static status find_due(void *context, const struct line *line, bool *stop)
{
    const struct search *search = context;
    struct sheet *sheet = search->sheet;
    if (search->found->count == search->limit) {
        memcpy(sheet->search_from, line->address, SHEET_ADDRESS_BYTES);
        *stop = sheet->is_searching = true;
        return OK;
    }
    /* A line in memory is newer, and is not due. */
    return line->flags & LINE_DUE && !*slot_of(sheet, line->address)
               ? ARRAY_PUSH(search->found, *line)
               : OK;
}

/* Brings some spilled lines that are due back into memory. */
static status fetch_due(struct sheet *sheet, size_t limit, struct lines *found)
{
    uint8_t from[SHEET_ADDRESS_BYTES] = {0};
    if (sheet->is_searching)
        memcpy(from, sheet->search_from, sizeof from);
    else
        sheet->must_search = false;
    sheet->is_searching = false;
    limit = MIN(limit, sheet->max_lines);
    if (sheet->lines.count + limit > sheet->max_lines)
        TRY(spill_all(sheet));
    TRY(sheet->spill->ops->scan(sheet->spill, from, find_due,
                                &(struct search){sheet, found, limit}));
    for (size_t i = 0; i < found->count; i++) {
        struct address address = line_address(&found->items[i]);
        struct line *line;
        TRY(sheet_line(sheet, &address, &line));
    }
    found->count = 0;
    return OK;
}

status sheet_take_due(struct sheet *sheet, size_t limit, struct lines *out)
{
    out->count = 0;
    while (sheet->due_taken == sheet->due.count && (sheet->must_search || sheet->is_searching))
        TRY(fetch_due(sheet, limit, out));
    while (out->count < limit && sheet->due_taken < sheet->due.count) {
        struct line *line = &sheet->lines.items[sheet->due.items[sheet->due_taken++]];
        line->flags &= (uint8_t)~LINE_DUE;
        TRY(ARRAY_PUSH(out, *line));
    }
    if (sheet->due_taken == sheet->due.count)
        sheet->due_taken = sheet->due.count = 0;
    return OK;
}

status sheet_visit(struct sheet *sheet, line_visit visit, void *context)
{
    if (sheet->has_spilled) {
        TRY(spill_all(sheet));
        return sheet->spill->ops->scan(sheet->spill, (uint8_t[SHEET_ADDRESS_BYTES]){0}, visit,
                                       context);
    }
    bool stop = false;
    for (size_t i = 0; i < sheet->lines.count && !stop; i++)
        TRY(visit(context, &sheet->lines.items[i], &stop));
    return OK;
}
