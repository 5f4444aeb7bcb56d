#include "drivers/console/lookout.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* A large store is asked less often, so that asking takes about this share of the time. */
    REST_FACTOR = 20,
    REMEMBERED_ROUNDS = 3
};

#define LONGEST_REST_NS (600 * SECOND_NS)
#define ANSWER_WITHIN_NS (20 * SECOND_NS)

/* One question that is asked again and again, on a thread of its own. */
struct question {
    struct lookout *lookout;
    status (*ask)(struct lookout *lookout);
    struct thread *thread;
    unsigned answers;
    int64_t took_ns[REMEMBERED_ROUNDS];
    int64_t asked_ns; /* 0 between rounds */
    struct error failure;
};

struct lookout {
    const struct env *env;
    sherd_store *store;
    unsigned refresh_seconds;
    struct monitor *monitor; /* guards all below */
    bool is_stopping;
    struct question health, stock;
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

static void note_traffic(struct lookout *lookout, const sherd_report *report, int64_t now_ns)
{
    if (lookout->traffic_count == TRAFFIC_POINTS)
        memmove(lookout->traffic, lookout->traffic + 1,
                --lookout->traffic_count * sizeof *lookout->traffic);
    struct traffic_point point = {.steady_ns = now_ns};
    if (lookout->report) {
        uint64_t passed_ms = (uint64_t)MAX((now_ns - lookout->report_ns) / MILLISECOND_NS, 1);
        point.written_bytes =
            growth(lookout->report, report, SHERD_DISK_WRITTEN_BYTES) * 1000 / passed_ms;
        point.read_bytes =
            growth(lookout->report, report, SHERD_DISK_READ_BYTES) * 1000 / passed_ms;
    }
    lookout->traffic[lookout->traffic_count++] = point;
}

static status ask_health(struct lookout *lookout)
{
    sherd_report *report;
    TRY(sherd_report_read(lookout->store, &report));
    int64_t now_ns = env_now_ns(lookout->env);
    monitor_lock(lookout->monitor);
    note_traffic(lookout, report, now_ns);
    sherd_report_free(lookout->report);
    lookout->report = report;
    lookout->report_ns = now_ns;
    lookout->report_seconds = env_wall_ns(lookout->env) / SECOND_NS;
    monitor_unlock(lookout->monitor);
    return OK;
}

static status ask_stock(struct lookout *lookout)
{
    struct inventory inventory = {0};
    status code = inventory_read(lookout->store, &inventory);
    if (code != OK) {
        inventory_free(&inventory);
        return code;
    }
    monitor_lock(lookout->monitor);
    inventory_free(&lookout->inventory);
    lookout->inventory = inventory;
    monitor_unlock(lookout->monitor);
    return OK;
}

/* The quickest of the last rounds, since one that met a failing node says nothing of the cost. */
static int64_t usual_ns(const struct question *question)
{
    int64_t least_ns = INT64_MAX;
    for (size_t i = 0; i < REMEMBERED_ROUNDS; i++)
        least_ns = MIN(least_ns, question->took_ns[i]);
    return least_ns;
}

static void keep_asking(void *context)
{
    struct question *question = context;
    struct lookout *lookout = question->lookout;
    monitor_lock(lookout->monitor);
    while (!lookout->is_stopping) {
        question->asked_ns = env_now_ns(lookout->env);
        monitor_unlock(lookout->monitor);
        status code = question->ask(lookout);
        monitor_lock(lookout->monitor);
        int64_t now_ns = env_now_ns(lookout->env);
        question->failure.code = OK;
        error_keep(&question->failure, code);
        if (code == OK)
            question->took_ns[question->answers++ % REMEMBERED_ROUNDS] =
                now_ns - question->asked_ns;
        question->asked_ns = 0;
        int64_t rest_ns = MAX(lookout->refresh_seconds * SECOND_NS,
                              MIN(REST_FACTOR * usual_ns(question), LONGEST_REST_NS));
        while (!lookout->is_stopping && monitor_wait_until(lookout->monitor, now_ns + rest_ns))
            continue;
    }
    monitor_unlock(lookout->monitor);
}

/* Why the last answer must not be shown as the truth; NULL if it may. */
static const char *trouble_of(const struct question *question, int64_t now_ns)
{
    if (question->failure.code != OK)
        return question->failure.message;
    if (question->answers == 0)
        return "the store has yet to answer";
    if (question->asked_ns &&
        now_ns - question->asked_ns > ANSWER_WITHIN_NS + 3 * usual_ns(question))
        return "the store does not answer";
    return NULL;
}

struct sight lookout_enter(struct lookout *lookout)
{
    monitor_lock(lookout->monitor);
    int64_t now_ns = env_now_ns(lookout->env);
    struct sight sight = {
        .width = sherd_store_width(lookout->store),
        .redundancy = sherd_store_redundancy(lookout->store),
        .refresh_seconds = lookout->refresh_seconds,
        .now_seconds = env_wall_ns(lookout->env) / SECOND_NS,
        .report_trouble = trouble_of(&lookout->health, now_ns),
        .inventory_trouble = trouble_of(&lookout->stock, now_ns),
        .report_seconds = lookout->report_seconds,
        .traffic = lookout->traffic,
        .traffic_count = lookout->traffic_count,
    };
    sight.report = sight.report_trouble ? NULL : lookout->report;
    if (sight.report)
        sight.redundancy = (unsigned)sherd_report_figure(sight.report, SHERD_STORE_REDUNDANCY);
    sight.inventory = sight.inventory_trouble ? NULL : &lookout->inventory;
    return sight;
}

void lookout_leave(struct lookout *lookout)
{
    monitor_unlock(lookout->monitor);
}

status lookout_start(sherd_store *store, unsigned refresh_seconds, struct lookout **out)
{
    const struct env *env = env_system();
    struct lookout *lookout = calloc(1, sizeof *lookout);
    if (!lookout || !(lookout->monitor = monitor_new(env))) {
        free(lookout);
        return error_memory();
    }
    lookout->env = env;
    lookout->store = store;
    lookout->refresh_seconds = refresh_seconds;
    lookout->health = (struct question){lookout, .ask = ask_health};
    lookout->stock = (struct question){lookout, .ask = ask_stock};
    if (!(lookout->health.thread = thread_start(env, keep_asking, &lookout->health)) ||
        !(lookout->stock.thread = thread_start(env, keep_asking, &lookout->stock))) {
        lookout_stop(lookout);
        return error_new(ERR_MEMORY, "cannot start a thread");
    }
    *out = lookout;
    return OK;
}

void lookout_stop(struct lookout *lookout)
{
    if (!lookout)
        return;
    monitor_lock(lookout->monitor);
    lookout->is_stopping = true;
    monitor_wake_all(lookout->monitor);
    monitor_unlock(lookout->monitor);
    thread_join(lookout->env, lookout->health.thread);
    thread_join(lookout->env, lookout->stock.thread);
    sherd_report_free(lookout->report);
    inventory_free(&lookout->inventory);
    monitor_free(lookout->monitor);
    free(lookout);
}
