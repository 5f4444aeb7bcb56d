#include "proxyd/timed_calls.h"

#include "base/pool.h"

#include <stdlib.h>
#include <string.h>

enum {
    CALLS_AT_ONCE = 64
};

struct timed_item {
    struct task task;
    struct timed_batch *batch;
    uint64_t subject;
    bool has_answered; /* in time */
    status code;
    char *message; /* of a failure */
    struct timed_item *next_running;
};

struct timed_batch {
    struct timed_calls *calls;
    timed_call call;
    size_t count, answer_size;
    uint8_t *answers;
    size_t unfinished; /* this and the next two are guarded by the monitor */
    bool is_over, is_freed;
    struct timed_item items[];
};

struct timed_calls {
    void *context;
    struct pool *pool; /* may be NULL */
    struct monitor *monitor;
    struct timed_item *running;
};

status timed_calls_new(const struct env *env, bool has_threads, void *context,
                       struct timed_calls **out)
{
    struct timed_calls *calls = calloc(1, sizeof *calls);
    if (!calls)
        return error_memory();
    calls->context = context;
    status code = (calls->monitor = monitor_new(env)) ? OK : error_memory();
    if (code == OK && has_threads)
        code = pool_new(env, CALLS_AT_ONCE, &calls->pool);
    if (code == OK)
        *out = calls;
    else
        timed_calls_free(calls);
    return code;
}

void timed_calls_free(struct timed_calls *calls)
{
    if (!calls)
        return;
    pool_free(calls->pool);
    monitor_free(calls->monitor);
    free(calls);
}

/* With the monitor held, as are the next two. */
static void free_if_unused(struct timed_batch *batch)
{
    if (!batch->is_freed || batch->unfinished)
        return;
    for (size_t i = 0; i < batch->count; i++)
        free(batch->items[i].message);
    free(batch->answers);
    free(batch);
}

static bool is_overdue_elsewhere(const struct timed_item *item)
{
    for (const struct timed_item *each = item->batch->calls->running; each;
         each = each->next_running)
        if (each->batch->is_over && each->batch->call == item->batch->call &&
            each->subject == item->subject)
            return true;
    return false;
}

static void make_call(struct timed_item *item)
{
    struct timed_batch *batch = item->batch;
    struct timed_calls *calls = batch->calls;
    item->next_running = calls->running;
    calls->running = item;
    monitor_unlock(calls->monitor);
    item->code = batch->call(calls->context, item->subject,
                             batch->answers + (size_t)(item - batch->items) * batch->answer_size);
    item->message = item->code == OK ? NULL : strdup(error_message());
    monitor_lock(calls->monitor);
    struct timed_item **link = &calls->running;
    while (*link != item)
        link = &(*link)->next_running;
    *link = item->next_running;
    if (!batch->is_over)
        item->has_answered = true;
}

static void run_item(struct task *task)
{
    struct timed_item *item = CONTAINER_OF(task, struct timed_item, task);
    struct timed_batch *batch = item->batch;
    struct monitor *monitor = batch->calls->monitor;
    monitor_lock(monitor);
    if (!batch->is_over && !is_overdue_elsewhere(item))
        make_call(item);
    if (--batch->unfinished == 0)
        monitor_wake_all(monitor);
    free_if_unused(batch);
    monitor_unlock(monitor);
}

status timed_batch_begin(struct timed_calls *calls, timed_call call, const uint64_t *subjects,
                         size_t count, size_t answer_size, struct timed_batch **out)
{
    struct timed_batch *batch = calloc(1, sizeof *batch + count * sizeof *batch->items);
    uint8_t *answers = calloc(count + 1, answer_size);
    if (!batch || !answers) {
        free(batch);
        free(answers);
        return error_memory();
    }
    *batch = (struct timed_batch){calls, call, count, answer_size, answers, .unfinished = count};
    for (size_t i = 0; i < count; i++) {
        batch->items[i] = (struct timed_item){{.run = run_item}, batch, .subject = subjects[i]};
        if (calls->pool)
            pool_submit(calls->pool, &batch->items[i].task);
        else
            run_item(&batch->items[i].task);
    }
    *out = batch;
    return OK;
}

void timed_batch_wait(struct timed_batch *batch, int64_t deadline_ns)
{
    struct monitor *monitor = batch->calls->monitor;
    monitor_lock(monitor);
    while (batch->unfinished && monitor_wait_until(monitor, deadline_ns))
        continue;
    batch->is_over = true;
    monitor_unlock(monitor);
}

status timed_batch_answer(const struct timed_batch *batch, size_t index, const void **answer)
{
    const struct timed_item *item = &batch->items[index];
    if (!item->has_answered)
        return error_new(ERR_CANCELLED, "no answer in time");
    if (item->code != OK)
        return error_new(item->code, "%s", item->message ? item->message : "out of memory");
    *answer = batch->answers + index * batch->answer_size;
    return OK;
}

void timed_batch_free(struct timed_batch *batch)
{
    if (!batch)
        return;
    struct monitor *monitor = batch->calls->monitor;
    monitor_lock(monitor);
    batch->is_over = batch->is_freed = true;
    free_if_unused(batch);
    monitor_unlock(monitor);
}
