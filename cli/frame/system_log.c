/* This has a file of its own, because syslog.h defines the same names as `enum log_level`. */
#include "cli/frame/system_log.h"

#include "base/text/escape.h"
#include "base/text/text.h"

#include <syslog.h>

void system_log(const char *message)
{
    SCOPED_BUFFER line = {0};
    escape_for_terminal(&line, text_slice(message));
    if (!line.failed)
        syslog(LOG_DAEMON | LOG_ERR, "%.*s\n", (int)line.size, (const char *)line.data);
}
