#include "sim/jobs.h"

#include "base/env.h"
#include "support/test.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    MOST_JOBS = 64
};

struct job {
    pid_t pid; /* 0 while it is free */
    unsigned number;
    char *scratch;
};

static void start_job(const struct jobs *jobs, struct job *job, unsigned number)
{
    *job = (struct job){.number = number, .scratch = scratch_new()};
    ASSERT((job->pid = fork()) >= 0);
    if (job->pid)
        return;
    /* Fresh pages cost more than all else. */
    (void)mallopt(M_MMAP_THRESHOLD, 32 << 20);
    (void)mallopt(M_TRIM_THRESHOLD, 1 << 30);
    jobs->run(number, job->scratch);
    (void)fflush(stdout);
    _exit(0);
}

/* Waits for any, and says whether it has passed. */
static bool end_job(const struct jobs *jobs, struct job *job)
{
    int outcome;
    pid_t pid = wait(&outcome);
    ASSERT(pid > 0);
    while (job->pid != pid)
        job++;
    scratch_remove(job->scratch);
    job->pid = 0;
    if (WIFSIGNALED(outcome))
        (void)fprintf(stderr, "%s: ", strsignal(WTERMSIG(outcome)));
    if (outcome)
        jobs->blame(job->number);
    return outcome == 0;
}

unsigned jobs_run(struct jobs jobs)
{
    struct job slots[MOST_JOBS] = {0};
    unsigned most = MIN(env_cores(env_system()), MOST_JOBS), running = 0, failures = 0;
    for (unsigned number = jobs.first; number <= jobs.last || running;) {
        if (number <= jobs.last && running < most) {
            struct job *job = slots;
            while (job->pid)
                job++;
            start_job(&jobs, job, number++);
            running++;
        } else {
            failures += !end_job(&jobs, slots);
            running--;
        }
    }
    return failures;
}
