/* Writes messages to standard error, and keeps a progress bar below them if that is a terminal.
 * Every call is thread-safe. */
#pragma once

#include "base/error.h"
#include "cli/frame/progress_bar.h"

#include <pthread.h>

struct terminal {
    pthread_mutex_t mutex;
    bool is_terminal;
    bool bar_is_drawn;
    int64_t started_ns;
    int64_t next_draw_ns;
    const char *verb; /* NULL while there is no bar */
};

void terminal_init(struct terminal *terminal);

/* Prints "sherd: " and one line. The arguments may be raw bytes: the line is escaped. */
void terminal_message(struct terminal *terminal, const char *format, ...) PRINTF_LIKE(2);

/* The bar appears only once the work has lasted a moment, and is erased at its end. */
void terminal_start_bar(struct terminal *terminal, const char *verb);
void terminal_update_bar(struct terminal *terminal, struct progress progress);
void terminal_end_bar(struct terminal *terminal);
