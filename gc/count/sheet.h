/* A worksheet with a line for each block that a count touches. It keeps a bounded number of lines
 * in memory, and the rest in a store that its owner provides. For one thread. */
#pragma once

#include "format/block/address.h"

enum {
    LINE_DUE = 1, /* it waits to be looked at. The other bits are the user's */
    SHEET_ADDRESS_BYTES = ADDRESS_MAX_BYTES
};

struct line {
    int64_t change;
    uint32_t count;
    uint8_t flags;
    uint8_t address[SHEET_ADDRESS_BYTES];
};

struct spill;

typedef status (*line_visit)(void *context, const struct line *line, bool *stop);

/* Lines by address. */
struct spill_ops {
    status (*put)(struct spill *spill, const struct line *lines, size_t count);
    /* Fills in a line that has its address, if there is one. */
    status (*get)(struct spill *spill, struct line *line);
    /* In the order of their addresses, from this one on. */
    status (*scan)(struct spill *spill, const uint8_t from[SHEET_ADDRESS_BYTES], line_visit visit,
                   void *context);
};

struct spill {
    const struct spill_ops *ops;
};

struct sheet;

/* `spill` starts empty, and must outlive the sheet. */
status sheet_new(struct spill *spill, size_t max_lines, struct sheet **out);
void sheet_free(struct sheet *sheet);

struct address line_address(const struct line *line);

/* A block's line, which starts blank. It may be changed, but for LINE_DUE, until the next call. */
status sheet_line(struct sheet *sheet, const struct address *address, struct line **out);

/* Makes due the line that sheet_line has just given. */
status sheet_make_due(struct sheet *sheet, struct line *line);

struct lines ARRAY_OF(struct line);

/* Replaces `out` by copies of up to `limit` lines that were due, and are so no longer. */
status sheet_take_due(struct sheet *sheet, size_t limit, struct lines *out);

/* Visits every line. The visitor must leave the sheet alone. */
status sheet_visit(struct sheet *sheet, line_visit visit, void *context);
