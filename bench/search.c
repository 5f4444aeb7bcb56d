/* The LWDLS paper's experiment, with the shipping search on 1,024 simulated servers.
 * usage: bench-search LINKS SEED. It prints a name and a figure a line. bench/search runs it. */
#include "base/text/units.h"
#include "support/search_rig.h"

#include <stdio.h>

enum {
    SERVERS = 1024,
    SEARCHES = 8, /* for each mean */
    WARMING_SEARCHES = 32,
    TENDING_ROUNDS = 20
};

static const unsigned few_hops[] = {2, 3, 4};

struct means {
    double reached, calls, found_us;
    unsigned missed; /* servers that some search did not reach */
};

/* Every measurement has the same origins and holders. */
static struct means measure(struct search_rig *rig, unsigned hops, bool is_plain)
{
    struct means means = {0};
    for (uint32_t i = 0; i < SEARCHES; i++) {
        uint32_t origin = (2 * i + 1) * SERVERS / (2 * SEARCHES), holder = (origin + 333) % SERVERS;
        struct outcome outcome = search_rig_run(rig, origin, holder, hops, is_plain);
        means.reached += (double)outcome.reached / SEARCHES;
        means.calls += (double)outcome.calls / SEARCHES;
        means.found_us += (double)outcome.found_ns / 1000 / SEARCHES;
        means.missed += SERVERS - outcome.reached;
    }
    return means;
}

static void report_searches(const char *name, struct search_rig *rig, bool is_plain)
{
    struct means means = measure(rig, SEARCH_MAX_HOPS, is_plain);
    printf("%s.messages\t%.0f\n%s.missed\t%u\n%s.found_us\t%.0f\n", name, means.calls, name,
           means.missed, name, means.found_us);
    for (size_t i = 0; i < COUNT_OF(few_hops); i++)
        printf("%s.percent_in_%u_hops\t%.1f\n", name, few_hops[i],
               100 * measure(rig, few_hops[i], is_plain).reached / SERVERS);
}

static void report_shape(const char *name, struct search_rig *rig)
{
    struct shape shape = search_rig_shape(rig);
    printf("%s.neighbours\t%.1f\n%s.distance_us\t%.2f\n", name, shape.mean_neighbours, name,
           shape.mean_distance_us);
}

static struct outcome search_anywhere(struct search_rig *rig)
{
    uint32_t origin = (uint32_t)simulation_random(rig->simulation, SERVERS);
    return search_rig_run(rig, origin, origin, SEARCH_MAX_HOPS, false);
}

static void report_tending(struct search_rig *rig)
{
    uint64_t calls = 0, last_calls = 0;
    unsigned missed = 0, cuts = 0;
    for (unsigned round = 0; round < TENDING_ROUNDS; round++) {
        missed += SERVERS - search_anywhere(rig).reached;
        uint64_t before = rig->calls;
        search_rig_tend(rig, 5 * SECOND_NS);
        calls += last_calls = rig->calls - before;
        cuts += !search_rig_shape(rig).is_connected;
    }
    printf("tending.messages\t%.0f\ntending.last_messages\t%.0f\n", (double)calls / TENDING_ROUNDS,
           (double)last_calls);
    printf("tending.missed\t%u\ntending.cuts\t%u\n", missed, cuts);
}

int main(int argc, char **argv)
{
    unsigned links, seed;
    if (argc != 3 || number_parse(argv[1], 1, SERVERS, &links) != OK ||
        number_parse(argv[2], 0, UINT32_MAX, &seed) != OK) {
        (void)fprintf(stderr, "usage: bench-search LINKS SEED, with LINKS from 1 to %d\n", SERVERS);
        return 2;
    }
    struct search_rig *rig = search_rig_new(seed, SERVERS, links);
    report_shape("first", rig);
    struct outcome cold = search_anywhere(rig);
    printf("cold.messages\t%.0f\ncold.missed\t%u\n", (double)cold.calls, SERVERS - cold.reached);
    /* The heuristic comes first, so that it learns nothing from the plain floods. */
    for (unsigned i = 1; i < WARMING_SEARCHES; i++)
        search_anywhere(rig);
    report_searches("heuristic", rig, false);
    report_searches("plain", rig, true);
    report_tending(rig);
    report_shape("tended", rig);
    report_searches("tended", rig, false);
    search_rig_free(rig);
    return 0;
}
