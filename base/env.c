#include "base/env.h"

#include "base/vfs.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <time.h>

static int64_t read_clock(clockid_t id)
{
    struct timespec now;
    ASSERT(clock_gettime(id, &now) == 0);
    return now.tv_sec * SECOND_NS + now.tv_nsec;
}

static struct timespec timespec_of(int64_t ns)
{
    return (struct timespec){.tv_sec = ns / SECOND_NS, .tv_nsec = ns % SECOND_NS};
}

static int64_t system_steady_ns(const struct clock *clock)
{
    (void)clock;
    return read_clock(CLOCK_MONOTONIC);
}

static int64_t system_wall_ns(const struct clock *clock)
{
    (void)clock;
    return read_clock(CLOCK_REALTIME);
}

static void system_sleep_ns(const struct clock *clock, int64_t duration_ns)
{
    (void)clock;
    struct timespec left = timespec_of(duration_ns);
    while (nanosleep(&left, &left) != 0 && errno == EINTR)
        continue;
}

static void system_fill(const struct entropy *entropy, void *out, size_t size)
{
    (void)entropy;
    for (size_t done = 0; done < size;) {
        ssize_t got = getrandom((uint8_t *)out + done, size - done, 0);
        ASSERT(got > 0 || errno == EINTR);
        done += (size_t)MAX(got, 0);
    }
}

struct system_monitor {
    struct monitor monitor;
    pthread_mutex_t mutex;
    pthread_cond_t condition;
};

static struct system_monitor *system_monitor_of(struct monitor *monitor)
{
    return CONTAINER_OF(monitor, struct system_monitor, monitor);
}

static void system_lock(struct monitor *monitor)
{
    ASSERT(pthread_mutex_lock(&system_monitor_of(monitor)->mutex) == 0);
}

static void system_unlock(struct monitor *monitor)
{
    ASSERT(pthread_mutex_unlock(&system_monitor_of(monitor)->mutex) == 0);
}

static bool system_wait_until(struct monitor *monitor, int64_t deadline_ns)
{
    struct system_monitor *self = system_monitor_of(monitor);
    if (deadline_ns == NO_DEADLINE)
        return pthread_cond_wait(&self->condition, &self->mutex) == 0;
    struct timespec deadline = timespec_of(deadline_ns);
    return pthread_cond_timedwait(&self->condition, &self->mutex, &deadline) == 0;
}

static void system_wake_one(struct monitor *monitor)
{
    pthread_cond_signal(&system_monitor_of(monitor)->condition);
}

static void system_wake_all(struct monitor *monitor)
{
    pthread_cond_broadcast(&system_monitor_of(monitor)->condition);
}

static void system_monitor_free(struct monitor *monitor)
{
    struct system_monitor *self = system_monitor_of(monitor);
    pthread_cond_destroy(&self->condition);
    pthread_mutex_destroy(&self->mutex);
    free(self);
}

static struct monitor *system_monitor_new(const struct scheduler *scheduler)
{
    static const struct monitor_ops ops = {system_lock,     system_unlock,   system_wait_until,
                                           system_wake_one, system_wake_all, system_monitor_free};
    (void)scheduler;
    struct system_monitor *self = malloc(sizeof *self);
    if (!self)
        return NULL;
    self->monitor.ops = &ops;
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&self->condition, &attributes);
    pthread_condattr_destroy(&attributes);
    pthread_mutex_init(&self->mutex, NULL);
    return &self->monitor;
}

struct thread {
    pthread_t handle;
    void (*run)(void *);
    void *argument;
};

static void *thread_main(void *argument)
{
    struct thread *thread = argument;
    thread->run(thread->argument);
    return NULL;
}

static struct thread *system_start(const struct scheduler *scheduler, void (*run)(void *),
                                   void *argument)
{
    (void)scheduler;
    struct thread *thread = malloc(sizeof *thread);
    if (!thread)
        return NULL;
    thread->run = run;
    thread->argument = argument;

    /* Signals belong to the program, so our threads are born with all of them blocked. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int failure = pthread_create(&thread->handle, NULL, thread_main, thread);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (failure) {
        free(thread);
        return NULL;
    }
    return thread;
}

static void system_join(const struct scheduler *scheduler, struct thread *thread)
{
    (void)scheduler;
    ASSERT(pthread_join(thread->handle, NULL) == 0);
    free(thread);
}

static unsigned system_cores(const struct scheduler *scheduler)
{
    (void)scheduler;
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (unsigned)CPU_COUNT(&allowed) : 1;
}

const struct env *env_system(void)
{
    static const struct clock clock = {system_steady_ns, system_wall_ns, system_sleep_ns};
    static const struct entropy entropy = {system_fill};
    static const struct scheduler scheduler = {system_monitor_new, system_start, system_join,
                                               system_cores};
    static const struct env env = {&vfs_system, &clock, &entropy, &scheduler, {NULL, NULL}, 0};
    return &env;
}

void env_log(const struct env *env, enum log_level level, const char *format, ...)
{
    if (!env->log.write)
        return;
    char message[2 * ERROR_MESSAGE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    env->log.write(env->log.context, level, message);
}
