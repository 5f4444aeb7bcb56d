/* Turns an exclude line as a user wrote it into a plain pattern: without quotes, `!`, `~` or
 * variables. */
#pragma once

#include "base/buffer.h"

/* Starts zeroed. Both texts have a terminator. */
struct exclude_line {
    bool includes; /* it started with `!` */
    struct buffer pattern;
    /* The same by the real path of the folder that it starts with, if a link leads to that. */
    struct buffer resolved;
};

/* ERR_INVALID for another tool's syntax and for a variable that is not set. The caller closes the
 * line, after a failure too. */
status exclude_line_parse(struct exclude_line *line, const char *text);
void exclude_line_close(struct exclude_line *line);
