#include "cli/frame/progress_bar.h"

#include "base/text/units.h"

#include <stdio.h>
#include <string.h>

enum {
    /* What the verb and the figures take at most. The bar gets the rest. */
    TEXT_COLUMNS = 68,
    MIN_BAR_COLUMNS = 8,
    MAX_BAR_COLUMNS = 40,
    MAX_SECONDS_LEFT = 1000 * 3600 - 1
};

static void draw_gauge(char bar[MAX_BAR_COLUMNS + 4], double fraction, unsigned columns)
{
    bar[0] = '\0';
    if (columns < TEXT_COLUMNS + MIN_BAR_COLUMNS)
        return;
    size_t width = MIN(columns - TEXT_COLUMNS, (size_t)MAX_BAR_COLUMNS);
    size_t filled = (size_t)(fraction * (double)width);
    bar[0] = '[';
    memset(bar + 1, '#', filled);
    memset(bar + 1 + filled, '.', width - filled);
    memcpy(bar + 1 + width, "] ", sizeof "] ");
}

void progress_bar_format(char line[PROGRESS_BAR_LINE_BYTES], const char *verb,
                         struct progress progress, int64_t elapsed_ns, unsigned columns)
{
    size_t room = MIN(columns, (size_t)PROGRESS_BAR_LINE_BYTES);
    double seconds = (double)MAX(elapsed_ns, 1) / SECOND_NS;
    double rate = MIN((double)progress.done_bytes / seconds, 0x1p63);
    struct short_text done = size_format(progress.done_bytes), speed = size_format((uint64_t)rate);
    if (progress.done_bytes == 0 || progress.done_bytes > progress.total_bytes) {
        (void)snprintf(line, room, "%s %s, %s/s, %s so far", verb, done.text, speed.text,
                       duration_format((uint64_t)seconds).text);
        return;
    }
    double fraction = (double)progress.done_bytes / (double)progress.total_bytes;
    double seconds_left = MIN(seconds / fraction - seconds + 0.5, MAX_SECONDS_LEFT);
    char bar[MAX_BAR_COLUMNS + 4];
    draw_gauge(bar, fraction, columns);
    /* A line that does not fit is meant to be cut. */
    if (snprintf(line, room, "%s %s%u%% of %s, %s/s, %s left", verb, bar,
                 (unsigned)(100 * fraction), size_format(progress.total_bytes).text, speed.text,
                 duration_format((uint64_t)seconds_left).text) < 0)
        line[0] = '\0';
}
