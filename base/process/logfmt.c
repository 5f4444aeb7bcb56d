#include "base/process/logfmt.h"

#include "base/text/escape.h"
#include "base/text/text.h"
#include "base/text/units.h"

#include <stdio.h>
#include <strings.h>
#include <unistd.h>

static const char *const level_names[] = {
    [LOG_DEBUG] = "debug",
    [LOG_INFO] = "info",
    [LOG_WARNING] = "warning",
    [LOG_ERROR] = "error",
};

status log_level_parse(const char *text, enum log_level *level)
{
    for (size_t i = 0; i < COUNT_OF(level_names); i++) {
        if (strcasecmp(text, level_names[i]) == 0) {
            *level = (enum log_level)i;
            return OK;
        }
    }
    return error_new(ERR_INVALID, "'%s' is not debug, info, warning or error", text);
}

void logfmt_write(void *context, enum log_level level, const char *message)
{
    const struct logfmt *log = context;
    if (level < log->least)
        return;
    int64_t now_ns = env_wall_ns(env_system());
    struct short_text time =
        time_format_rfc3339(now_ns / SECOND_NS, (uint32_t)(now_ns % SECOND_NS));
    SCOPED_BUFFER safe = {0}, quoted = {0};
    escape_for_terminal(&safe, text_slice(message));
    escape_quoted(&quoted, buffer_slice(&safe));
    buffer_put_u8(&quoted, 0);
    /* One call, so that the lines of two threads never mix. */
    (void)fprintf(stderr, "time=%s level=%s program=%s pid=%d message=%s\n", time.text,
                  level_names[level], log->program, (int)getpid(),
                  safe.failed || quoted.failed ? "\"out of memory\"" : (const char *)quoted.data);
}

static status check_level(const char *text)
{
    return log_level_parse(text, &(enum log_level){0});
}

const struct ini_key daemon_log_keys[] = {{.name = "level", .check = check_level}, {0}};
