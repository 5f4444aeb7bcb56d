/* A worksheet with a line for each block that a count touches. It keeps a bounded number of lines
 * in memory, and the rest in a store that its owner provides. For one thread. */
#pragma once

#include "format/block/address.h"

enum {
    LINE_DUE = 1, /* it waits to be looked at. The other bits are the user's */
    COUNT_TABLE_ADDRESS_BYTES = ADDRESS_MAX_BYTES
};

struct count_line {
    int64_t change;
    uint32_t count;
    uint8_t flags;
    uint8_t address[COUNT_TABLE_ADDRESS_BYTES];
};

struct scratch_store;

typedef status (*line_visit)(void *context, const struct count_line *line, bool *stop);

/* Lines by address. */
struct scratch_store_ops {
    status (*put)(struct scratch_store *scratch, const struct count_line *lines, size_t count);
    /* Fills in a line that has its address, if there is one. */
    status (*get)(struct scratch_store *scratch, struct count_line *line);
    /* In the order of their addresses, from this one on. */
    status (*scan)(struct scratch_store *scratch, const uint8_t from[COUNT_TABLE_ADDRESS_BYTES],
                   line_visit visit, void *context);
    /* Deletes all entries, and any that a crash has left. */
    void (*clear)(struct scratch_store *scratch);
};

struct scratch_store {
    const struct scratch_store_ops *ops;
};

struct count_table;

/* `scratch` starts empty, and must outlive the sheet. */
status count_table_new(struct scratch_store *scratch, size_t max_lines, struct count_table **out);
void count_table_free(struct count_table *count_table);

struct address line_address(const struct count_line *line);

/* A block's line, which starts blank. It may be changed, but for LINE_DUE, until the next call. */
status count_table_line(struct count_table *count_table, const struct address *address,
                        struct count_line **out);

/* Makes due the line that count_table_line has just given. */
status count_table_make_due(struct count_table *count_table, struct count_line *line);

struct lines ARRAY_OF(struct count_line);

/* Replaces `out` by copies of up to `limit` lines that were due, and are so no longer. */
status count_table_take_due(struct count_table *count_table, size_t limit, struct lines *out);

/* Visits every line. The visitor must leave the sheet alone. */
status count_table_visit(struct count_table *count_table, line_visit visit, void *context);
