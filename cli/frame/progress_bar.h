/* Formats the line of text that shows a progress bar. */
#pragma once

#include "snapshot/format/observer.h"

enum {
    PROGRESS_BAR_LINE_BYTES = 160
};

/* The line is shorter than `columns`, so that it never wraps. */
void progress_bar_format(char line[PROGRESS_BAR_LINE_BYTES], const char *verb,
                         struct progress progress, int64_t elapsed_ns, unsigned columns);
