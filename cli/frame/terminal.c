#include "cli/frame/terminal.h"

#include "base/env.h"
#include "cli/frame/output.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define DRAW_INTERVAL_NS (200 * MILLISECOND_NS)
#define ERASE_TO_END "\033[K"

void terminal_init(struct terminal *terminal)
{
    const char *kind = getenv("TERM");
    *terminal = (struct terminal){
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .is_terminal = isatty(STDERR_FILENO) && !(kind && strcmp(kind, "dumb") == 0),
    };
}

static void erase_bar(struct terminal *terminal)
{
    if (terminal->bar_is_drawn)
        (void)fputs("\r" ERASE_TO_END, stderr);
    terminal->bar_is_drawn = false;
}

void terminal_message(struct terminal *terminal, const char *format, ...)
{
    static const char prefix[] = "sherd: ";
    SCOPED_BUFFER line = {0};
    buffer_put(&line, prefix, strlen(prefix));
    va_list arguments;
    va_start(arguments, format);
    line_format(&line, format, arguments);
    va_end(arguments);

    (void)pthread_mutex_lock(&terminal->mutex);
    erase_bar(terminal);
    if (line.failed)
        (void)fputs("sherd: out of memory\n", stderr);
    else
        (void)fwrite(line.data, 1, line.size, stderr);
    (void)pthread_mutex_unlock(&terminal->mutex);
}

void terminal_start_bar(struct terminal *terminal, const char *verb)
{
    (void)pthread_mutex_lock(&terminal->mutex);
    erase_bar(terminal);
    terminal->verb = verb;
    terminal->started_ns = env_now_ns(env_system());
    terminal->next_draw_ns = terminal->started_ns + DRAW_INTERVAL_NS;
    (void)pthread_mutex_unlock(&terminal->mutex);
}

void terminal_end_bar(struct terminal *terminal)
{
    terminal_start_bar(terminal, NULL);
}

static unsigned terminal_columns(void)
{
    struct winsize size;
    return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col : 80;
}

void terminal_update_bar(struct terminal *terminal, struct progress progress)
{
    if (!terminal->is_terminal)
        return;
    (void)pthread_mutex_lock(&terminal->mutex);
    int64_t now_ns = env_now_ns(env_system());
    if (terminal->verb && now_ns >= terminal->next_draw_ns) {
        char line[PROGRESS_BAR_LINE_BYTES];
        progress_bar_format(line, terminal->verb, progress, now_ns - terminal->started_ns,
                            terminal_columns());
        (void)fprintf(stderr, "\r%s" ERASE_TO_END, line);
        terminal->bar_is_drawn = true;
        terminal->next_draw_ns = now_ns + DRAW_INTERVAL_NS;
    }
    (void)pthread_mutex_unlock(&terminal->mutex);
}
