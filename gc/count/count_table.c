#include "gc/count/count_table.h"

#include <stdlib.h>
#include <string.h>

struct count_table {
    struct scratch_store *scratch;
    size_t max_entries;
    struct count_entries entries;
    uint32_t *slots; /* open addressing; an entry's index plus one */
    size_t slot_count;
    struct ARRAY_OF(uint32_t) pending;
    size_t pending_taken;

    bool has_spilled;
    /* The state of the search for entries that were still pending when they were spilled. */
    bool must_search, is_searching;
    uint8_t search_from[COUNT_TABLE_ADDRESS_BYTES];
};

status count_table_new(struct scratch_store *scratch, size_t max_entries, struct count_table **out)
{
    if (!(*out = calloc(1, sizeof **out)))
        return error_memory();
    (*out)->scratch = scratch;
    (*out)->max_entries = max_entries;
    return OK;
}

void count_table_free(struct count_table *table)
{
    if (!table)
        return;
    free(table->entries.items);
    free(table->slots);
    free(table->pending.items);
    free(table);
}

struct address count_entry_address(const struct count_entry *entry)
{
    struct address address = {{0}};
    memcpy(address.bytes, entry->address, COUNT_TABLE_ADDRESS_BYTES);
    return address;
}

static uint32_t *slot_of(const struct count_table *table, const uint8_t *address)
{
    /* These bytes play no part in routing. */
    for (size_t i = load_u32(address + 9);; i++) {
        uint32_t *slot = &table->slots[i & (table->slot_count - 1)];
        if (!*slot || memcmp(table->entries.items[*slot - 1].address, address,
                             COUNT_TABLE_ADDRESS_BYTES) == 0)
            return slot;
    }
}

static status grow(struct count_table *table)
{
    size_t count = MAX(4 * table->slot_count, 1024);
    uint32_t *slots = calloc(count, sizeof *slots);
    if (!slots)
        return error_memory();
    free(table->slots);
    table->slots = slots;
    table->slot_count = count;
    for (uint32_t i = 0; i < table->entries.count; i++)
        *slot_of(table, table->entries.items[i].address) = i + 1;
    return OK;
}

static status spill_all(struct count_table *table)
{
    if (table->entries.count == 0)
        return OK;
    TRY(table->scratch->put(table->scratch, table->entries.items, table->entries.count));
    table->has_spilled = true;
    table->must_search |= table->pending_taken < table->pending.count;
    table->entries.count = table->pending.count = table->pending_taken = 0;
    memset(table->slots, 0, table->slot_count * sizeof *table->slots);
    return OK;
}

status count_table_entry(struct count_table *table, const struct address *address,
                         struct count_entry **out)
{
    ASSERT(address_size(address) <= COUNT_TABLE_ADDRESS_BYTES);
    if (2 * table->entries.count >= table->slot_count)
        TRY(grow(table));
    uint32_t *slot = slot_of(table, address->bytes);
    if (!*slot && table->entries.count == table->max_entries) {
        TRY(spill_all(table));
        slot = slot_of(table, address->bytes);
    }
    if (!*slot) {
        struct count_entry entry = {0};
        memcpy(entry.address, address->bytes, COUNT_TABLE_ADDRESS_BYTES);
        if (table->has_spilled)
            TRY(table->scratch->get(table->scratch, &entry));
        if (entry.flags & ENTRY_PENDING)
            TRY(ARRAY_PUSH(&table->pending, (uint32_t)table->entries.count));
        TRY(ARRAY_PUSH(&table->entries, entry));
        *slot = (uint32_t)table->entries.count;
    }
    *out = &table->entries.items[*slot - 1];
    return OK;
}

status count_table_make_pending(struct count_table *table, struct count_entry *entry)
{
    if (entry->flags & ENTRY_PENDING)
        return OK;
    entry->flags |= ENTRY_PENDING;
    return ARRAY_PUSH(&table->pending, (uint32_t)(entry - table->entries.items));
}

struct pending_search {
    struct count_table *table;
    struct count_entries *found;
    size_t limit;
};

static status find_pending(void *context, const struct count_entry *entry, bool *stop)
{
    const struct pending_search *search = context;
    struct count_table *table = search->table;
    if (search->found->count == search->limit) {
        memcpy(table->search_from, entry->address, COUNT_TABLE_ADDRESS_BYTES);
        *stop = table->is_searching = true;
        return OK;
    }
    /* If the entry is also in memory, that one is newer, and is not pending. */
    return entry->flags & ENTRY_PENDING && !*slot_of(table, entry->address)
               ? ARRAY_PUSH(search->found, *entry)
               : OK;
}

/* Brings some spilled entries that are pending back into memory. */
static status fetch_pending(struct count_table *table, size_t limit, struct count_entries *found)
{
    uint8_t from[COUNT_TABLE_ADDRESS_BYTES] = {0};
    if (table->is_searching)
        memcpy(from, table->search_from, sizeof from);
    else
        table->must_search = false;
    table->is_searching = false;
    limit = MIN(limit, table->max_entries);
    if (table->entries.count + limit > table->max_entries)
        TRY(spill_all(table));
    TRY(table->scratch->scan(table->scratch, from, find_pending,
                             &(struct pending_search){table, found, limit}));
    for (size_t i = 0; i < found->count; i++) {
        struct address address = count_entry_address(&found->items[i]);
        struct count_entry *entry;
        TRY(count_table_entry(table, &address, &entry));
    }
    found->count = 0;
    return OK;
}

status count_table_take_pending(struct count_table *table, size_t limit, struct count_entries *out)
{
    out->count = 0;
    while (table->pending_taken == table->pending.count &&
           (table->must_search || table->is_searching))
        TRY(fetch_pending(table, limit, out));
    while (out->count < limit && table->pending_taken < table->pending.count) {
        struct count_entry *entry =
            &table->entries.items[table->pending.items[table->pending_taken++]];
        entry->flags &= (uint8_t)~ENTRY_PENDING;
        TRY(ARRAY_PUSH(out, *entry));
    }
    if (table->pending_taken == table->pending.count)
        table->pending_taken = table->pending.count = 0;
    return OK;
}

status count_table_visit(struct count_table *table, count_entry_visit visit, void *context)
{
    if (table->has_spilled) {
        TRY(spill_all(table));
        return table->scratch->scan(table->scratch, (uint8_t[COUNT_TABLE_ADDRESS_BYTES]){0}, visit,
                                    context);
    }
    bool stop = false;
    for (size_t i = 0; i < table->entries.count && !stop; i++)
        TRY(visit(context, &table->entries.items[i], &stop));
    return OK;
}
