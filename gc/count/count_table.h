/* A count table has an entry for each block that a count touches. It keeps a bounded number of
 * entries in memory (invariant 7), and spills the rest to a store that its owner provides. For one
 * thread. */
#pragma once

#include "format/block/address.h"

enum {
    ENTRY_PENDING = 1, /* it waits to be looked up. The other bits are the user's */
    COUNT_TABLE_ADDRESS_BYTES = ADDRESS_MAX_BYTES
};

struct count_entry {
    int64_t change;
    uint32_t count;
    uint8_t flags;
    uint8_t address[COUNT_TABLE_ADDRESS_BYTES];
};

typedef status (*count_entry_visit)(void *context, const struct count_entry *entry, bool *stop);

/* A scratch store keeps entries by their address. */
struct scratch_store {
    status (*put)(struct scratch_store *scratch, const struct count_entry *entries, size_t count);
    /* Fills in an entry whose address is set, if the store has it. */
    status (*get)(struct scratch_store *scratch, struct count_entry *entry);
    /* In the order of their addresses, from this one on. */
    status (*scan)(struct scratch_store *scratch, const uint8_t from[COUNT_TABLE_ADDRESS_BYTES],
                   count_entry_visit visit, void *context);
    /* Deletes all entries, and any that a crash has left. */
    void (*clear)(struct scratch_store *scratch);
};

struct count_table;

/* `scratch` starts empty, and must outlive the table. */
status count_table_new(struct scratch_store *scratch, size_t max_entries, struct count_table **out);
void count_table_free(struct count_table *table);

struct address count_entry_address(const struct count_entry *entry);

/* Gives a block's entry, which starts blank. The caller may change it, except for ENTRY_PENDING,
 * until the next call. */
status count_table_entry(struct count_table *table, const struct address *address,
                         struct count_entry **out);

/* Marks as pending the entry that count_table_entry has just given. */
status count_table_make_pending(struct count_table *table, struct count_entry *entry);

struct count_entries ARRAY_OF(struct count_entry);

/* Replaces `out` by copies of up to `limit` pending entries, which are then no longer pending. */
status count_table_take_pending(struct count_table *table, size_t limit, struct count_entries *out);

/* Visits every entry. The visitor must not change the table. */
status count_table_visit(struct count_table *table, count_entry_visit visit, void *context);
