/* Counts progress and problems, and passes them to an observer one at a time. */
#pragma once

#include "base/env.h"
#include "snapshot/format/observer.h"

struct reporter {
    struct observer observer;
    struct monitor *monitor; /* borrowed; needed only if several threads report */
    struct progress progress;
    uint64_t lost, problems;
};

/* `observer` may be NULL. */
struct reporter reporter_for(const struct observer *observer);

/* The reason is the thread's error message. */
void reporter_problem(struct reporter *reporter, enum problem problem, const char *path);

/* Adds to the progress, if anything. ERR_CANCELLED if the observer wants to stop. */
status reporter_advance(struct reporter *reporter, uint64_t bytes, uint64_t files);
