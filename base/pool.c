#include "base/pool.h"

#include <stdlib.h>
#include <utlist.h>

enum {
    MAX_HELPERS = 64
};

struct pool {
    const struct env *env;
    struct monitor *monitor; /* guards all below */
    struct task *first;
    size_t queued;
    unsigned idle;
    bool stopping;
    unsigned thread_count, max_threads;
    struct thread *threads[];
};

static void dequeue(struct pool *pool, struct task *task)
{
    DL_DELETE(pool->first, task);
    task->prev = NULL; /* which tells that it waits no longer */
    pool->queued--;
}

static void work(void *argument)
{
    struct pool *pool = argument;
    monitor_lock(pool->monitor);
    while (pool->first || !pool->stopping) {
        struct task *task = pool->first;
        if (!task) {
            monitor_wait(pool->monitor);
            continue;
        }
        dequeue(pool, task);
        pool->idle--;
        monitor_unlock(pool->monitor);
        task->run(task);
        monitor_lock(pool->monitor);
        pool->idle++;
    }
    monitor_unlock(pool->monitor);
}

static bool add_thread(struct pool *pool)
{
    struct thread *thread = thread_start(pool->env, work, pool);
    if (thread) {
        pool->threads[pool->thread_count++] = thread;
        pool->idle++;
    }
    return thread != NULL;
}

status pool_new(const struct env *env, unsigned max_threads, struct pool **out)
{
    ASSERT(max_threads > 0);
    struct pool *pool = calloc(1, sizeof *pool + max_threads * sizeof(struct thread *));
    if (!pool)
        return error_memory();
    pool->env = env;
    pool->max_threads = max_threads;
    pool->monitor = monitor_new(env);
    /* With one thread from the start, submitting cannot fail. */
    if (!pool->monitor || !add_thread(pool)) {
        monitor_free(pool->monitor);
        free(pool);
        return error_new(ERR_MEMORY, "cannot start a thread");
    }
    *out = pool;
    return OK;
}

void pool_free(struct pool *pool)
{
    if (!pool)
        return;
    monitor_lock(pool->monitor);
    pool->stopping = true;
    monitor_wake_all(pool->monitor);
    monitor_unlock(pool->monitor);
    for (unsigned i = 0; i < pool->thread_count; i++)
        thread_join(pool->env, pool->threads[i]);
    monitor_free(pool->monitor);
    free(pool);
}

void pool_submit(struct pool *pool, struct task *task)
{
    monitor_lock(pool->monitor);
    DL_APPEND(pool->first, task);
    pool->queued++;
    if (pool->queued > pool->idle && pool->thread_count < pool->max_threads && !pool->stopping)
        (void)add_thread(pool);
    monitor_unlock(pool->monitor);
    /* A thread that woke before the unlock would take our core, only to wait for the lock. */
    monitor_wake_one(pool->monitor);
}

/* Takes a task back, unless a thread has begun it. */
static bool withdraw(struct pool *pool, struct task *task)
{
    monitor_lock(pool->monitor);
    bool found = task->prev != NULL;
    if (found)
        dequeue(pool, task);
    monitor_unlock(pool->monitor);
    return found;
}

struct loop {
    struct monitor *monitor;
    status (*run)(void *context, size_t index);
    void *context;
    size_t next, count;
    unsigned helpers_left;
    struct error error;
};

struct helper {
    struct task task;
    struct loop *loop;
};

/* Called and returns with the loop's monitor held. */
static void drain(struct loop *loop)
{
    while (loop->next < loop->count) {
        size_t index = loop->next++;
        monitor_unlock(loop->monitor);
        status code = loop->run(loop->context, index);
        monitor_lock(loop->monitor);
        error_keep(&loop->error, code);
    }
}

static void help(struct task *task)
{
    struct loop *loop = CONTAINER_OF(task, struct helper, task)->loop;
    monitor_lock(loop->monitor);
    drain(loop);
    loop->helpers_left--;
    monitor_wake_all(loop->monitor);
    monitor_unlock(loop->monitor);
}

status pool_for_each(struct pool *pool, size_t count, unsigned max_parallel,
                     status (*run)(void *context, size_t index), void *context)
{
    ASSERT(max_parallel > 0);
    if (count <= 1)
        return count ? run(context, 0) : OK;
    struct helper helpers[MAX_HELPERS];
    unsigned helper_count = (unsigned)MIN(MIN(count, max_parallel) - 1, MAX_HELPERS);
    struct loop loop = {.run = run, .context = context, .count = count};
    loop.helpers_left = helper_count;
    loop.monitor = monitor_new(pool->env);
    if (!loop.monitor)
        return error_memory();
    for (unsigned i = 0; i < helper_count; i++) {
        helpers[i] = (struct helper){{.run = help}, &loop};
        pool_submit(pool, &helpers[i].task);
    }

    monitor_lock(loop.monitor);
    drain(&loop);
    for (unsigned i = 0; i < helper_count; i++)
        loop.helpers_left -= withdraw(pool, &helpers[i].task);
    while (loop.helpers_left)
        monitor_wait(loop.monitor);
    monitor_unlock(loop.monitor);
    monitor_free(loop.monitor);
    return error_raise(&loop.error);
}
