#include "cluster/fetch/extent_fetch.h"

#include <stdlib.h>

enum {
    FETCH_THREADS = 64
};

static const int64_t slow_memory_ns = 10 * SECOND_NS;

status fetcher_begin(struct extent_fetcher *fetcher, const struct env *env,
                     struct transport *transport)
{
    *fetcher =
        (struct extent_fetcher){.env = env, .transport = transport, .monitor = monitor_new(env)};
    return fetcher->monitor ? pool_new(env, FETCH_THREADS, &fetcher->pool) : error_memory();
}

void fetcher_end(struct extent_fetcher *fetcher)
{
    pool_free(fetcher->pool);
    monitor_free(fetcher->monitor);
}

bool fetcher_is_slow(struct extent_fetcher *fetcher, uint32_t disk)
{
    monitor_lock(fetcher->monitor);
    int64_t until_ns = fetcher->slow[disk % SLOW_SLOTS].until_ns;
    bool slow = fetcher->slow[disk % SLOW_SLOTS].abandoned ||
                (until_ns && env_now_ns(fetcher->env) < until_ns);
    monitor_unlock(fetcher->monitor);
    return slow;
}

static void fetch_free(struct fetch *fetch)
{
    free(fetch->extents.items);
    free(fetch->runs.items);
    free(fetch->bytes);
    free(fetch);
}

static void run(struct task *task)
{
    struct fetch *fetch = CONTAINER_OF(task, struct fetch, task);
    struct extent_fetcher *fetcher = fetch->fetcher;
    fetch->result = fetcher->transport->disk->fetch(
        fetcher->transport, fetch->disk, fetch->extents.items, fetch->extents.count, fetch->bytes);
    error_keep(&fetch->failure, fetch->result);
    monitor_lock(fetcher->monitor);
    fetch->finished = true;
    bool abandoned = fetch->abandoned;
    if (abandoned && fetch->late) {
        fetcher->slow[fetch->disk % SLOW_SLOTS].abandoned--;
        fetcher->slow[fetch->disk % SLOW_SLOTS].until_ns =
            env_now_ns(fetcher->env) + slow_memory_ns;
    }
    monitor_wake_all(fetcher->monitor);
    monitor_unlock(fetcher->monitor);
    if (abandoned)
        fetch_free(fetch);
}

struct fetch *fetch_new(struct extent_fetcher *fetcher, uint32_t disk)
{
    struct fetch *fetch = malloc(sizeof *fetch);
    if (fetch)
        *fetch = (struct fetch){.task.run = run, .fetcher = fetcher, .disk = disk};
    return fetch;
}

status fetch_start(struct fetch *fetch, bool here)
{
    size_t size = 1;
    for (size_t i = 0; i < fetch->extents.count; i++)
        size += fetch->extents.items[i].size;
    fetch->bytes = malloc(size);
    if (!fetch->bytes)
        return error_memory();
    fetch->started = true;
    if (here)
        run(&fetch->task);
    else
        pool_submit(fetch->fetcher->pool, &fetch->task);
    return OK;
}

void fetch_drop(struct fetch *fetch)
{
    struct extent_fetcher *fetcher = fetch->fetcher;
    monitor_lock(fetcher->monitor);
    bool running = fetch->started && !fetch->finished;
    fetch->abandoned = running;
    /* One that was asked for only as a spare is not to blame for still running. */
    if (running)
        fetcher->slow[fetch->disk % SLOW_SLOTS].abandoned += fetch->late;
    monitor_unlock(fetcher->monitor);
    if (!running)
        fetch_free(fetch);
}
