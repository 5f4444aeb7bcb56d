/* Runs whole clusters from seeds, each in a process of its own. docs/testing.md says more. */
#include "base/units.h"
#include "sim/world.h"
#include "support/test.h"

#include <inttypes.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    MOST_JOBS = 64,
    /* Simulated time stands still in a loop that never waits. */
    WATCHDOG_SECONDS = 300
};

static const char usage[] =
    "usage: simulate SEED          tells that seed's history\n"
    "       simulate FIRST LAST    runs those seeds, and counts what they reach\n"
    "       simulate FIRST LAST --reach-all    fails too if any count is zero\n";

struct job {
    pid_t pid; /* 0 while it is free */
    unsigned seed;
    char *scratch;
};

static _Noreturn void run_seed(unsigned seed, const char *scratch)
{
    /* Fresh pages cost more than all else. */
    (void)mallopt(M_MMAP_THRESHOLD, 32 << 20);
    (void)mallopt(M_TRIM_THRESHOLD, 1 << 30);
    (void)alarm(WATCHDOG_SECONDS);
    stage_begin(seed, scratch);
    history_run();
    stage_say("the digest of the history is %016" PRIx64, stage.digest);
    _exit(0);
}

static void start_job(struct job *job, unsigned seed)
{
    *job = (struct job){.seed = seed, .scratch = scratch_new()};
    ASSERT((job->pid = fork()) >= 0);
    if (job->pid == 0)
        run_seed(seed, job->scratch);
}

/* Waits for any, and says whether it has passed. */
static bool end_job(struct job *jobs)
{
    int outcome;
    pid_t pid = wait(&outcome);
    ASSERT(pid > 0);
    while (jobs->pid != pid)
        jobs++;
    scratch_remove(jobs->scratch);
    jobs->pid = 0;
    if (outcome)
        (void)fprintf(stderr, "seed %u FAILED%s%s; `simulate %u` replays it\n", jobs->seed,
                      WIFSIGNALED(outcome) ? ": " : "",
                      WIFSIGNALED(outcome) ? strsignal(WTERMSIG(outcome)) : "", jobs->seed);
    return outcome == 0;
}

static unsigned run_seeds(unsigned first, unsigned last)
{
    struct job jobs[MOST_JOBS] = {0};
    unsigned most = MIN(env_cores(env_system()), MOST_JOBS), running = 0, failures = 0;
    for (unsigned seed = first; seed <= last || running;) {
        if (seed <= last && running < most) {
            struct job *job = jobs;
            while (job->pid)
                job++;
            start_job(job, seed++);
            running++;
        } else {
            failures += !end_job(jobs);
            running--;
        }
    }
    return failures;
}

/* Returns how many were never reached. */
static unsigned report_events(void)
{
    unsigned unreached = 0;
    for (enum event event = 0; event < EVENT_COUNT; event++) {
        (void)printf("%12" PRIu64 "  %s\n", stage.events[event], event_name(event));
        unreached += stage.events[event] == 0;
    }
    return unreached;
}

int main(int count, char **arguments)
{
    unsigned first, last;
    bool must_reach_all = count == 4 && strcmp(arguments[3], "--reach-all") == 0;
    if (count < 2 || count > 3 + must_reach_all ||
        number_parse(arguments[1], 0, INT_MAX, &first) != OK ||
        number_parse(arguments[count > 2 ? 2 : 1], first, INT_MAX, &last) != OK) {
        (void)fputs(usage, stderr);
        return 2;
    }
    if ((stage.is_verbose = count == 2))
        return (int)run_seeds(first, last);
    stage.events = mmap(NULL, EVENT_COUNT * sizeof *stage.events, PROT_READ | PROT_WRITE,
                        MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    ASSERT(stage.events != MAP_FAILED);
    unsigned failures = run_seeds(first, last), unreached = report_events();
    (void)printf("%u of %u seeds passed, and %u counts are zero\n", last - first + 1 - failures,
                 last - first + 1, unreached);
    return failures || (must_reach_all && unreached);
}
