/* The text of a progress bar. */
#pragma once

#include "snapshot/format/observer.h"

enum {
    BAR_LINE_BYTES = 160
};

/* The line is shorter than `columns`, so that it never wraps. */
void bar_format(char line[BAR_LINE_BYTES], const char *verb, struct progress progress,
                int64_t elapsed_ns, unsigned columns);
