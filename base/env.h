/* Gives the engine everything that it needs from the outside world: disks, time, randomness,
 * threads and a log.
 *
 * Engine code reaches these only through its `env`, so a test can give one instance a disk that
 * loses power, or run many instances in an order that a seed decides. An env outlives all that is
 * built on it. To change one part, copy the struct and replace that member. */
#pragma once

#include "base/error.h"
#include "base/util.h"

#define NO_DEADLINE INT64_MAX

struct clock {
    int64_t (*steady_ns)(const struct clock *clock); /* never steps; for deadlines */
    int64_t (*wall_ns)(const struct clock *clock);   /* since 1970 */
    void (*sleep_ns)(const struct clock *clock, int64_t duration_ns);
};

struct entropy {
    void (*fill)(const struct entropy *entropy, void *out, size_t size);
};

/* A mutex with one condition. */
struct monitor {
    const struct monitor_ops *ops;
};

struct monitor_ops {
    void (*lock)(struct monitor *monitor);
    void (*unlock)(struct monitor *monitor);
    bool (*wait_until)(struct monitor *monitor, int64_t deadline_ns);
    void (*wake_one)(struct monitor *monitor);
    void (*wake_all)(struct monitor *monitor);
    void (*free)(struct monitor *monitor);
};

struct thread;

struct scheduler {
    /* These two return NULL when the system has no room. */
    struct monitor *(*monitor_new)(const struct scheduler *scheduler);
    struct thread *(*start)(const struct scheduler *scheduler, void (*run)(void *), void *argument);
    void (*join)(const struct scheduler *scheduler, struct thread *thread);
    unsigned (*cores)(const struct scheduler *scheduler);
};

enum log_level {
    LOG_DEBUG,
    LOG_INFO,
    LOG_WARNING,
    LOG_ERROR
};

/* `write` may be NULL. It is called from any thread, with raw text that it must escape. */
struct log {
    void (*write)(void *context, enum log_level level, const char *message);
    void *context;
};

struct env {
    const struct vfs *vfs;
    const struct clock *clock;
    const struct entropy *entropy;
    const struct scheduler *scheduler;
    struct log log;
    int64_t patience_ns; /* the longest that a disk is waited for; 0 for the default */
};

/* The real machine, with no log. */
const struct env *env_system(void);

void env_log(const struct env *env, enum log_level level, const char *format, ...) PRINTF_LIKE(3);

static inline int64_t env_now_ns(const struct env *env)
{
    return env->clock->steady_ns(env->clock);
}

static inline int64_t env_wall_ns(const struct env *env)
{
    return env->clock->wall_ns(env->clock);
}

static inline void env_sleep_ns(const struct env *env, int64_t duration_ns)
{
    env->clock->sleep_ns(env->clock, duration_ns);
}

static inline void env_random(const struct env *env, void *out, size_t size)
{
    env->entropy->fill(env->entropy, out, size);
}

static inline unsigned env_cores(const struct env *env)
{
    return env->scheduler->cores(env->scheduler);
}

static inline struct thread *thread_start(const struct env *env, void (*run)(void *),
                                          void *argument)
{
    return env->scheduler->start(env->scheduler, run, argument);
}

static inline void thread_join(const struct env *env, struct thread *thread)
{
    if (thread)
        env->scheduler->join(env->scheduler, thread);
}

static inline struct monitor *monitor_new(const struct env *env)
{
    return env->scheduler->monitor_new(env->scheduler);
}

static inline void monitor_free(struct monitor *monitor)
{
    if (monitor)
        monitor->ops->free(monitor);
}

static inline void monitor_lock(struct monitor *monitor)
{
    monitor->ops->lock(monitor);
}

static inline void monitor_unlock(struct monitor *monitor)
{
    monitor->ops->unlock(monitor);
}

/* Returns false once the steady clock has passed the deadline. May wake for no reason. */
static inline bool monitor_wait_until(struct monitor *monitor, int64_t deadline_ns)
{
    return monitor->ops->wait_until(monitor, deadline_ns);
}

static inline void monitor_wait(struct monitor *monitor)
{
    (void)monitor_wait_until(monitor, NO_DEADLINE);
}

static inline void monitor_wake_one(struct monitor *monitor)
{
    monitor->ops->wake_one(monitor);
}

static inline void monitor_wake_all(struct monitor *monitor)
{
    monitor->ops->wake_all(monitor);
}
