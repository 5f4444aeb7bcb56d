#include "gc/count/count_table.h"

#include <stdlib.h>
#include <string.h>

struct count_table {
    struct scratch_store *scratch;
    size_t max_lines;
    struct lines lines;
    uint32_t *slots; /* open addressing; a line's index plus one */
    size_t slot_count;
    struct ARRAY_OF(uint32_t) due;
    size_t due_taken;

    bool has_spilled;
    /* The search for lines that were spilled while due. */
    bool must_search, is_searching;
    uint8_t search_from[COUNT_TABLE_ADDRESS_BYTES];
};

status count_table_new(struct scratch_store *scratch, size_t max_lines, struct count_table **out)
{
    if (!(*out = calloc(1, sizeof **out)))
        return error_memory();
    (*out)->scratch = scratch;
    (*out)->max_lines = max_lines;
    return OK;
}

void count_table_free(struct count_table *count_table)
{
    if (!count_table)
        return;
    free(count_table->lines.items);
    free(count_table->slots);
    free(count_table->due.items);
    free(count_table);
}

struct address line_address(const struct count_line *line)
{
    struct address address = {{0}};
    memcpy(address.bytes, line->address, COUNT_TABLE_ADDRESS_BYTES);
    return address;
}

static uint32_t *slot_of(const struct count_table *count_table, const uint8_t *address)
{
    /* These bytes play no part in routing. */
    for (size_t i = load_u32(address + 9);; i++) {
        uint32_t *slot = &count_table->slots[i & (count_table->slot_count - 1)];
        if (!*slot || memcmp(count_table->lines.items[*slot - 1].address, address,
                             COUNT_TABLE_ADDRESS_BYTES) == 0)
            return slot;
    }
}

static status grow(struct count_table *count_table)
{
    size_t count = MAX(4 * count_table->slot_count, 1024);
    uint32_t *slots = calloc(count, sizeof *slots);
    if (!slots)
        return error_memory();
    free(count_table->slots);
    count_table->slots = slots;
    count_table->slot_count = count;
    for (uint32_t i = 0; i < count_table->lines.count; i++)
        *slot_of(count_table, count_table->lines.items[i].address) = i + 1;
    return OK;
}

static status spill_all(struct count_table *count_table)
{
    if (count_table->lines.count == 0)
        return OK;
    TRY(count_table->scratch->ops->put(count_table->scratch, count_table->lines.items,
                                       count_table->lines.count));
    count_table->has_spilled = true;
    count_table->must_search |= count_table->due_taken < count_table->due.count;
    count_table->lines.count = count_table->due.count = count_table->due_taken = 0;
    memset(count_table->slots, 0, count_table->slot_count * sizeof *count_table->slots);
    return OK;
}

status count_table_line(struct count_table *count_table, const struct address *address,
                        struct count_line **out)
{
    ASSERT(address_size(address) <= COUNT_TABLE_ADDRESS_BYTES);
    if (2 * count_table->lines.count >= count_table->slot_count)
        TRY(grow(count_table));
    uint32_t *slot = slot_of(count_table, address->bytes);
    if (!*slot && count_table->lines.count == count_table->max_lines) {
        TRY(spill_all(count_table));
        slot = slot_of(count_table, address->bytes);
    }
    if (!*slot) {
        struct count_line line = {0};
        memcpy(line.address, address->bytes, COUNT_TABLE_ADDRESS_BYTES);
        if (count_table->has_spilled)
            TRY(count_table->scratch->ops->get(count_table->scratch, &line));
        if (line.flags & LINE_DUE)
            TRY(ARRAY_PUSH(&count_table->due, (uint32_t)count_table->lines.count));
        TRY(ARRAY_PUSH(&count_table->lines, line));
        *slot = (uint32_t)count_table->lines.count;
    }
    *out = &count_table->lines.items[*slot - 1];
    return OK;
}

status count_table_make_due(struct count_table *count_table, struct count_line *line)
{
    if (line->flags & LINE_DUE)
        return OK;
    line->flags |= LINE_DUE;
    return ARRAY_PUSH(&count_table->due, (uint32_t)(line - count_table->lines.items));
}

struct due_search {
    struct count_table *count_table;
    struct lines *found;
    size_t limit;
};

static status find_due(void *context, const struct count_line *line, bool *stop)
{
    const struct due_search *search = context;
    struct count_table *count_table = search->count_table;
    if (search->found->count == search->limit) {
        memcpy(count_table->search_from, line->address, COUNT_TABLE_ADDRESS_BYTES);
        *stop = count_table->is_searching = true;
        return OK;
    }
    /* A line in memory is newer, and is not due. */
    return line->flags & LINE_DUE && !*slot_of(count_table, line->address)
               ? ARRAY_PUSH(search->found, *line)
               : OK;
}

/* Brings some spilled lines that are due back into memory. */
static status fetch_due(struct count_table *count_table, size_t limit, struct lines *found)
{
    uint8_t from[COUNT_TABLE_ADDRESS_BYTES] = {0};
    if (count_table->is_searching)
        memcpy(from, count_table->search_from, sizeof from);
    else
        count_table->must_search = false;
    count_table->is_searching = false;
    limit = MIN(limit, count_table->max_lines);
    if (count_table->lines.count + limit > count_table->max_lines)
        TRY(spill_all(count_table));
    TRY(count_table->scratch->ops->scan(count_table->scratch, from, find_due,
                                        &(struct due_search){count_table, found, limit}));
    for (size_t i = 0; i < found->count; i++) {
        struct address address = line_address(&found->items[i]);
        struct count_line *line;
        TRY(count_table_line(count_table, &address, &line));
    }
    found->count = 0;
    return OK;
}

status count_table_take_due(struct count_table *count_table, size_t limit, struct lines *out)
{
    out->count = 0;
    while (count_table->due_taken == count_table->due.count &&
           (count_table->must_search || count_table->is_searching))
        TRY(fetch_due(count_table, limit, out));
    while (out->count < limit && count_table->due_taken < count_table->due.count) {
        struct count_line *line =
            &count_table->lines.items[count_table->due.items[count_table->due_taken++]];
        line->flags &= (uint8_t)~LINE_DUE;
        TRY(ARRAY_PUSH(out, *line));
    }
    if (count_table->due_taken == count_table->due.count)
        count_table->due_taken = count_table->due.count = 0;
    return OK;
}

status count_table_visit(struct count_table *count_table, line_visit visit, void *context)
{
    if (count_table->has_spilled) {
        TRY(spill_all(count_table));
        return count_table->scratch->ops->scan(
            count_table->scratch, (uint8_t[COUNT_TABLE_ADDRESS_BYTES]){0}, visit, context);
    }
    bool stop = false;
    for (size_t i = 0; i < count_table->lines.count && !stop; i++)
        TRY(visit(context, &count_table->lines.items[i], &stop));
    return OK;
}
