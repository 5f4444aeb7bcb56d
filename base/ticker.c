#include "base/ticker.h"

#include <stdlib.h>

struct ticker {
    const struct env *env;
    int64_t pause_ns;
    void (*tick)(void *context);
    void *context;
    struct thread *thread;
    struct monitor *monitor;
    bool stopping;
};

static void run(void *argument)
{
    struct ticker *ticker = argument;
    for (bool stopping = false; !stopping;) {
        ticker->tick(ticker->context);
        int64_t due_ns = env_now_ns(ticker->env) + ticker->pause_ns;
        monitor_lock(ticker->monitor);
        while (!ticker->stopping && monitor_wait_until(ticker->monitor, due_ns))
            continue;
        stopping = ticker->stopping;
        monitor_unlock(ticker->monitor);
    }
}

status ticker_start(const struct env *env, int64_t pause_ns, void (*tick)(void *context),
                    void *context, struct ticker **out)
{
    struct ticker *ticker = malloc(sizeof *ticker);
    if (!ticker)
        return error_memory();
    *ticker = (struct ticker){env, pause_ns, tick, context, .monitor = monitor_new(env)};
    if (!ticker->monitor || !(ticker->thread = thread_start(env, run, ticker))) {
        monitor_free(ticker->monitor);
        free(ticker);
        return error_new(ERR_MEMORY, "cannot start a thread");
    }
    *out = ticker;
    return OK;
}

void ticker_stop(struct ticker *ticker)
{
    if (!ticker)
        return;
    monitor_lock(ticker->monitor);
    ticker->stopping = true;
    monitor_wake_all(ticker->monitor);
    monitor_unlock(ticker->monitor);
    thread_join(ticker->env, ticker->thread);
    monitor_free(ticker->monitor);
    free(ticker);
}
