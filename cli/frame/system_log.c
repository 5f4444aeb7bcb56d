/* This has a file of its own, because syslog.h defines the same names as `enum log_level`. */
#include "cli/frame/system_log.h"

#include "cli/frame/output.h"

#include <syslog.h>

PRINTF_LIKE(1) static void log_line(const char *format, ...)
{
    struct buffer line = {0};
    va_list arguments;
    va_start(arguments, format);
    line_format(&line, format, arguments);
    va_end(arguments);
    if (!line.failed)
        syslog(LOG_DAEMON | LOG_ERR, "%.*s", (int)line.size, (const char *)line.data);
    buffer_free(&line);
}

void system_log(const char *message)
{
    log_line("%s", message);
}
