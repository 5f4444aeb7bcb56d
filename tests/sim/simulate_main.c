/* Runs whole clusters from seeds, each in a process of its own. docs/internals/testing.md says
 * more. */
#include "base/text/units.h"
#include "sim/jobs.h"
#include "sim/world.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    /* Simulated time stands still in a loop that never waits. */
    WATCHDOG_SECONDS = 300
};

static const char usage[] =
    "usage: simulate SEED          tells that seed's history\n"
    "       simulate FIRST LAST    runs those seeds, and counts what they reach\n"
    "       simulate FIRST LAST --reach-all    fails too if any count is zero\n";

static void run_seed(unsigned seed, const char *scratch)
{
    (void)alarm(WATCHDOG_SECONDS);
    /* Some paths get into the store, so they must be the same in every run. */
    ASSERT(chdir(scratch) == 0);
    stage_begin(seed, "/proc/self/cwd");
    history_run();
    stage_say("the digest of the history is %016" PRIx64, stage.digest);
}

static void blame(unsigned seed)
{
    (void)fprintf(stderr, "seed %u FAILED; `simulate %u` replays it\n", seed, seed);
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
        return (int)jobs_run((struct jobs){first, last, run_seed, blame});
    stage.events = mmap(NULL, EVENT_COUNT * sizeof *stage.events, PROT_READ | PROT_WRITE,
                        MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    ASSERT(stage.events != MAP_FAILED);
    unsigned failures = jobs_run((struct jobs){first, last, run_seed, blame}),
             unreached = report_events();
    (void)printf("%u of %u seeds passed, and %u counts are zero\n", last - first + 1 - failures,
                 last - first + 1, unreached);
    return failures || (must_reach_all && unreached);
}
