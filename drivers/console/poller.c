#include "drivers/console/poller.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* A large store is asked less often, so that asking takes about this share of the time. */
    REST_FACTOR = 20,
    REMEMBERED_ROUNDS = 3,
    REPORT_WITHIN_SECONDS = 15
};

#define LONGEST_REST_NS (600 * SECOND_NS)
#define ANSWER_WITHIN_NS (20 * SECOND_NS)

/* One request that is repeated, on a thread of its own. */
struct poll_request {
    struct poller *poller;
    status (*ask)(struct poller *poller);
    struct thread *thread;
    unsigned answers;
    int64_t took_ns[REMEMBERED_ROUNDS];
    int64_t asked_ns; /* 0 between rounds */
    bool was_held_up; /* the last round may have waited for a part that fails */
    struct error failure;
};

struct poller {
    const struct env *env;
    sherd_store *store;
    unsigned refresh_seconds;
    struct monitor *monitor; /* guards all below */
    bool is_stopping;
    struct poll_request health, contents;
    sherd_report *report;
    int64_t report_seconds, report_ns;
    struct inventory inventory;
    struct traffic_point traffic[TRAFFIC_POINTS];
    size_t traffic_count;
};

uint64_t report_total(const sherd_report *report, unsigned figure)
{
    uint64_t total = 0;
    for (size_t disk = 0; disk < sherd_report_figure(report, SHERD_STORE_DISKS); disk++)
        total += sherd_report_disk_figure(report, disk, figure);
    return total;
}

/* A disk that has come, gone or been opened anew in between adds nothing. */
static uint64_t growth(const sherd_report *before, const sherd_report *after, unsigned figure)
{
    uint64_t total = 0;
    for (size_t disk = 0; disk < sherd_report_figure(after, SHERD_STORE_DISKS); disk++) {
        uint64_t was = sherd_report_disk_figure(before, disk, figure);
        uint64_t is = sherd_report_disk_figure(after, disk, figure);
        if (is > was && sherd_report_disk_figure(before, disk, SHERD_DISK_IS_THERE) &&
            strcmp(sherd_report_disk_text(before, disk, SHERD_DISK_ID),
                   sherd_report_disk_text(after, disk, SHERD_DISK_ID)) == 0)
            total += is - was;
    }
    return total;
}

static void note_traffic(struct poller *poller, const sherd_report *report, int64_t now_ns)
{
    if (poller->traffic_count == TRAFFIC_POINTS)
        memmove(poller->traffic, poller->traffic + 1,
                --poller->traffic_count * sizeof *poller->traffic);
    struct traffic_point point = {.steady_ns = now_ns};
    if (poller->report) {
        uint64_t passed_ms = (uint64_t)MAX((now_ns - poller->report_ns) / MILLISECOND_NS, 1);
        point.written_bytes =
            growth(poller->report, report, SHERD_DISK_WRITTEN_BYTES) * 1000 / passed_ms;
        point.read_bytes = growth(poller->report, report, SHERD_DISK_READ_BYTES) * 1000 / passed_ms;
    }
    poller->traffic[poller->traffic_count++] = point;
}

static status ask_health(struct poller *poller)
{
    sherd_report *report;
    TRY(sherd_report_read_within(poller->store, REPORT_WITHIN_SECONDS, &report));
    int64_t now_ns = env_now_ns(poller->env);
    monitor_lock(poller->monitor);
    poller->health.was_held_up = sherd_report_figure(report, SHERD_STORE_PROBLEMS) > 0;
    note_traffic(poller, report, now_ns);
    sherd_report_free(poller->report);
    poller->report = report;
    poller->report_ns = now_ns;
    poller->report_seconds = env_wall_ns(poller->env) / SECOND_NS;
    monitor_unlock(poller->monitor);
    return OK;
}

static status ask_contents(struct poller *poller)
{
    struct inventory inventory = {0};
    status code = inventory_read(poller->store, &inventory);
    if (code != OK) {
        inventory_free(&inventory);
        return code;
    }
    monitor_lock(poller->monitor);
    inventory_free(&poller->inventory);
    poller->inventory = inventory;
    monitor_unlock(poller->monitor);
    return OK;
}

/* The quickest of the last rounds, since one that met a failing node says nothing of the cost. */
static int64_t usual_ns(const struct poll_request *request)
{
    int64_t least_ns = INT64_MAX;
    for (size_t i = 0; i < REMEMBERED_ROUNDS; i++)
        least_ns = MIN(least_ns, request->took_ns[i]);
    return least_ns;
}

static void keep_asking(void *context)
{
    struct poll_request *request = context;
    struct poller *poller = request->poller;
    monitor_lock(poller->monitor);
    while (!poller->is_stopping) {
        request->asked_ns = env_now_ns(poller->env);
        monitor_unlock(poller->monitor);
        status code = request->ask(poller);
        monitor_lock(poller->monitor);
        int64_t now_ns = env_now_ns(poller->env);
        request->failure.code = OK;
        error_keep(&request->failure, code);
        int64_t took_ns = request->was_held_up ? usual_ns(request) : now_ns - request->asked_ns;
        if (code == OK)
            request->took_ns[request->answers++ % REMEMBERED_ROUNDS] = took_ns;
        request->asked_ns = 0;
        int64_t rest_ns = MAX(poller->refresh_seconds * SECOND_NS,
                              MIN(REST_FACTOR * usual_ns(request), LONGEST_REST_NS));
        while (!poller->is_stopping && monitor_wait_until(poller->monitor, now_ns + rest_ns))
            continue;
    }
    monitor_unlock(poller->monitor);
}

/* Returns the reason why the last answer is not to be shown, or NULL if it is good. */
static const char *error_of(const struct poll_request *request, int64_t now_ns)
{
    if (request->failure.code != OK)
        return request->failure.message;
    if (request->answers == 0)
        return "the store has yet to answer";
    if (request->asked_ns && now_ns - request->asked_ns > ANSWER_WITHIN_NS + 3 * usual_ns(request))
        return "the store does not answer";
    return NULL;
}

struct store_sample poller_lock(struct poller *poller)
{
    monitor_lock(poller->monitor);
    int64_t now_ns = env_now_ns(poller->env);
    struct store_sample sample = {
        .width = sherd_store_width(poller->store),
        .redundancy = sherd_store_redundancy(poller->store),
        .refresh_seconds = poller->refresh_seconds,
        .now_seconds = env_wall_ns(poller->env) / SECOND_NS,
        .report_error = error_of(&poller->health, now_ns),
        .inventory_error = error_of(&poller->contents, now_ns),
        .report_seconds = poller->report_seconds,
        .traffic = poller->traffic,
        .traffic_count = poller->traffic_count,
    };
    sample.report = sample.report_error ? NULL : poller->report;
    if (sample.report)
        sample.redundancy = (unsigned)sherd_report_figure(sample.report, SHERD_STORE_REDUNDANCY);
    sample.inventory = sample.inventory_error ? NULL : &poller->inventory;
    return sample;
}

void poller_unlock(struct poller *poller)
{
    monitor_unlock(poller->monitor);
}

status poller_start(sherd_store *store, unsigned refresh_seconds, struct poller **out)
{
    const struct env *env = env_system();
    struct poller *poller = calloc(1, sizeof *poller);
    if (!poller || !(poller->monitor = monitor_new(env))) {
        free(poller);
        return error_memory();
    }
    poller->env = env;
    poller->store = store;
    poller->refresh_seconds = refresh_seconds;
    poller->health = (struct poll_request){poller, .ask = ask_health};
    poller->contents = (struct poll_request){poller, .ask = ask_contents};
    if (!(poller->health.thread = thread_start(env, keep_asking, &poller->health)) ||
        !(poller->contents.thread = thread_start(env, keep_asking, &poller->contents))) {
        poller_stop(poller);
        return error_new(ERR_MEMORY, "cannot start a thread");
    }
    *out = poller;
    return OK;
}

void poller_stop(struct poller *poller)
{
    if (!poller)
        return;
    monitor_lock(poller->monitor);
    poller->is_stopping = true;
    monitor_wake_all(poller->monitor);
    monitor_unlock(poller->monitor);
    thread_join(poller->env, poller->health.thread);
    thread_join(poller->env, poller->contents.thread);
    sherd_report_free(poller->report);
    inventory_free(&poller->inventory);
    monitor_free(poller->monitor);
    free(poller);
}
