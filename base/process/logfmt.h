/* Writes a daemon's log to standard error, as one logfmt line for each event.
 *
 *   time=2027-01-31T14:05:00.25Z level=info program=sherd-proxyd pid=7 message="stopped" */
#pragma once

#include "base/env.h"
#include "base/text/ini.h"

struct logfmt {
    const char *program;
    enum log_level least; /* lesser events are dropped */
};

/* The `write` of a struct log whose context is a struct logfmt. */
void logfmt_write(void *context, enum log_level level, const char *message);

/* debug, info, warning or error. */
status log_level_parse(const char *text, enum log_level *level);

/* The [log] section of a daemon's configuration. */
extern const struct ini_key daemon_log_keys[];
