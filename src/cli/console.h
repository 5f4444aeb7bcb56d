/* Standard error: messages, and below them a progress bar if it is a terminal. Thread-safe. */
#pragma once

#include "base/error.h"
#include "cli/bar.h"

#include <pthread.h>

struct console {
    pthread_mutex_t mutex;
    bool is_terminal;
    bool bar_is_drawn;
    int64_t started_ns;
    int64_t next_draw_ns;
    const char *verb; /* NULL while there is no bar */
};

void console_init(struct console *console);

/* Prints "sherd: " and one line. The arguments may be raw bytes: the line is escaped. */
void console_message(struct console *console, const char *format, ...) PRINTF_LIKE(2);

/* The bar appears only once the work has lasted a moment, and is erased at its end. */
void console_start_bar(struct console *console, const char *verb);
void console_update_bar(struct console *console, struct progress progress);
void console_end_bar(struct console *console);
