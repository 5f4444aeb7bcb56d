/* Starts and finds the processes of a trial cluster.
 *
 * A pid file alone proves nothing, since pids are used again. A process counts as a member only if
 * it also runs that member's program, in that member's folder. */
#pragma once

#include "cli/trial/trial.h"

#include <sys/types.h>

enum process_state {
    PROCESS_ABSENT,
    PROCESS_RUNNING,
    PROCESS_PAUSED /* by SIGSTOP */
};

struct process {
    enum process_state state;
    pid_t pid;
};

/* Waits for one that was killed to let go of its ports and locks. */
struct process process_of(const struct trial *trial, struct member member);

/* Starts it in a session of its own, with none of our descriptors, and writes its pid file. */
status process_start(const struct trial *trial, struct member member, pid_t *pid);

/* For one that we started: fails, with the last line of its log, if it has ended. */
status process_check(const struct trial *trial, struct member member, pid_t pid);

/* False if it has not ended by the deadline. */
bool process_await_end(pid_t pid, int64_t deadline_ns);
