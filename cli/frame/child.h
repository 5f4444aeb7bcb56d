/* Runs another program and lets us read its standard output. */
#pragma once

#include "base/error.h"

#include <sys/types.h>

/* Starts zeroed. */
struct child {
    pid_t pid; /* 0 when it is not running */
    int output_fd;
};

/* Runs `words`, which end with NULL, with no shell. Without `shares_input` it reads nothing. */
status child_start(struct child *child, const char *const *words, bool shares_input);

/* Call this at the end of its output. Fails unless it exits with 0. */
status child_wait(struct child *child);

/* Ends a child that was not waited for. Leaves the thread's error message alone. */
void child_abandon(struct child *child);
