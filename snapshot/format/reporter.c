#include "snapshot/format/reporter.h"

struct reporter reporter_for(const struct observer *observer)
{
    return (struct reporter){.observer = observer ? *observer : (struct observer){0}};
}

static void lock(struct reporter *reporter)
{
    if (reporter->monitor)
        monitor_lock(reporter->monitor);
}

static void unlock(struct reporter *reporter)
{
    if (reporter->monitor)
        monitor_unlock(reporter->monitor);
}

void reporter_problem(struct reporter *reporter, enum problem problem, const char *path)
{
    /* A copy, since the observer may make calls that set the message. */
    struct error reason = {0};
    error_keep(&reason, ERR_IO);
    lock(reporter);
    if (problem == PROBLEM_LOST)
        reporter->lost++;
    else
        reporter->problems++;
    if (reporter->observer.problem)
        reporter->observer.problem(reporter->observer.context, problem, path, reason.message);
    unlock(reporter);
}

status reporter_advance(struct reporter *reporter, uint64_t bytes, uint64_t files)
{
    const struct observer *observer = &reporter->observer;
    lock(reporter);
    reporter->progress.done_bytes += bytes;
    reporter->progress.done_files += files;
    if (observer->progress && (bytes || files))
        observer->progress(observer->context, &reporter->progress);
    bool cancelled = observer->cancelled && observer->cancelled(observer->context);
    unlock(reporter);
    return cancelled ? error_new(ERR_CANCELLED, "interrupted") : OK;
}
