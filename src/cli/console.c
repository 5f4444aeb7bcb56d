#include "cli/console.h"

#include "base/env.h"
#include "cli/output.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define DRAW_INTERVAL_NS (200 * MILLISECOND_NS)
#define ERASE_TO_END "\033[K"

void console_init(struct console *console)
{
    const char *kind = getenv("TERM");
    *console = (struct console){
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .is_terminal = isatty(STDERR_FILENO) && !(kind && strcmp(kind, "dumb") == 0),
    };
}

static void erase_bar(struct console *console)
{
    if (console->bar_is_drawn)
        (void)fputs("\r" ERASE_TO_END, stderr);
    console->bar_is_drawn = false;
}

void console_message(struct console *console, const char *format, ...)
{
    static const char prefix[] = "sherd: ";
    struct buffer line = {0};
    buffer_put(&line, prefix, strlen(prefix));
    va_list arguments;
    va_start(arguments, format);
    line_format(&line, format, arguments);
    va_end(arguments);

    (void)pthread_mutex_lock(&console->mutex);
    erase_bar(console);
    if (line.failed)
        (void)fputs("sherd: out of memory\n", stderr);
    else
        (void)fwrite(line.data, 1, line.size, stderr);
    (void)pthread_mutex_unlock(&console->mutex);
    buffer_free(&line);
}

static void set_bar(struct console *console, const char *verb)
{
    (void)pthread_mutex_lock(&console->mutex);
    erase_bar(console);
    console->verb = verb;
    console->started_ns = env_now_ns(env_system());
    console->next_draw_ns = console->started_ns + DRAW_INTERVAL_NS;
    (void)pthread_mutex_unlock(&console->mutex);
}

void console_start_bar(struct console *console, const char *verb)
{
    set_bar(console, verb);
}

void console_end_bar(struct console *console)
{
    set_bar(console, NULL);
}

static unsigned terminal_columns(void)
{
    struct winsize size;
    return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col : 80;
}

void console_update_bar(struct console *console, struct progress progress)
{
    if (!console->is_terminal)
        return;
    (void)pthread_mutex_lock(&console->mutex);
    int64_t now_ns = env_now_ns(env_system());
    if (console->verb && now_ns >= console->next_draw_ns) {
        char line[BAR_LINE_BYTES];
        bar_format(line, console->verb, progress, now_ns - console->started_ns, terminal_columns());
        (void)fprintf(stderr, "\r%s" ERASE_TO_END, line);
        console->bar_is_drawn = true;
        console->next_draw_ns = now_ns + DRAW_INTERVAL_NS;
    }
    (void)pthread_mutex_unlock(&console->mutex);
}
