/* A thread pool runs tasks in the order in which they were submitted. Its threads start on demand,
 * up to a limit. */
#pragma once

#include "base/env.h"

/* Embed this in the work it describes. The pool does not touch it once `run` has begun. */
struct task {
    void (*run)(struct task *task);
    struct task *prev, *next;
};

struct pool;

status pool_new(const struct env *env, unsigned max_threads, struct pool **out);

/* Finishes every task first. Takes NULL. */
void pool_free(struct pool *pool);

/* Never fails and never waits. The submitter bounds how much it queues. */
void pool_submit(struct pool *pool, struct task *task);

/* Calls `run` for each index below `count`, on at most `max_parallel` threads, the caller's among
 * them, so a task may call this on its own pool. Every index runs; the first failure is returned.
 */
status pool_for_each(struct pool *pool, size_t count, unsigned max_parallel,
                     status (*run)(void *context, size_t index), void *context);
