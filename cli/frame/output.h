/* Writes a command's results to standard output, as lines of text or as one JSON document. A
 * command states its result in both forms, and the one that was not asked for is dropped.
 *
 * Failure is sticky: print everything, then check output_close. One thread at a time. */
#pragma once

#include "base/buffer.h"
#include "base/text/units.h"
#include "cli/frame/json.h"

#include <stdarg.h>

enum {
    COLUMNS = 80
};

/* Starts zeroed. */
struct output {
    bool is_json;
    struct buffer pending;
    struct error failure;
    bool has_no_reader; /* the failure is that the pipe or the descriptor was closed */
    const char *list_key;
    size_t list_items;
};

/* The arguments may be raw bytes: the line is escaped. */
void output_line(struct output *output, const char *format, ...) PRINTF_LIKE(2);

/* The same with a remark, which may be empty. It gets a line of its own if both are too wide. */
void output_row(struct output *output, const char *remark, const char *format, ...) PRINTF_LIKE(3);
void output_blank_line(struct output *output);

/* Bytes as they are. */
void output_bytes(struct output *output, struct slice bytes);

/* A JSON document is a list, or an object with at most one long list in it. The list is written as
 * it grows, so it takes no memory. Name its key first if it is in an object. Each call takes over
 * its value, and treats NULL as a failed allocation. */
void output_json_list_key(struct output *output, const char *key);
void output_json_item(struct output *output, json_t *item);
void output_json_end_list(struct output *output);
void output_json_end_object(struct output *output, json_t *other_fields);

/* The first failure so far, for a long listing that should stop early. A command that changes
 * something carries on. */
status output_status(const struct output *output);

/* Writes what is pending, and frees it. */
status output_close(struct output *output);

/* Appends a formatted, escaped line and its newline. */
__attribute__((format(printf, 2, 0))) void line_format(struct buffer *out, const char *format,
                                                       va_list arguments);
