/* Runs a disk's calls on helper threads, and decides when to give up waiting for one. */
#include "base/watchdog_private.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static const int64_t least_limit_ns = 5 * SECOND_NS;
static const int64_t usual_limit_ns = 30 * SECOND_NS;
static const int64_t default_patience_ns = 600 * SECOND_NS;

struct disk_thread {
    struct watchdog *watchdog;
    struct disk_thread *next; /* in the idle list */
    struct thread *thread;
    struct monitor *monitor; /* guards all below; the thread has the call while it runs */
    bool is_running, is_abandoned, is_stopping;
    struct disk_call call;
    struct error outcome;
};

static void make_idle(struct watchdog *watchdog, struct disk_thread *thread)
{
    monitor_lock(watchdog->monitor);
    thread->next = watchdog->idle;
    watchdog->idle = thread;
    monitor_unlock(watchdog->monitor);
}

/* The last call that hung closes what was kept open for it, and only then frees the disk for use.
 */
static void end_abandoned(struct disk_thread *self)
{
    struct watchdog *watchdog = self->watchdog;
    file_close(self->call.opened);
    buffer_free(&self->call.bytes);
    monitor_lock(watchdog->monitor);
    for (struct watched_file *file; watchdog->stuck == 1 && (file = watchdog->closed); free(file)) {
        watchdog->closed = file->next;
        monitor_unlock(watchdog->monitor);
        file_close(file->inner);
        monitor_lock(watchdog->monitor);
    }
    self->next = watchdog->idle;
    watchdog->idle = self;
    watchdog->stuck--;
    monitor_unlock(watchdog->monitor);
}

static void serve(void *context)
{
    struct disk_thread *self = context;
    monitor_lock(self->monitor);
    while (!self->is_stopping) {
        if (!self->is_running) {
            monitor_wait(self->monitor);
            continue;
        }
        monitor_unlock(self->monitor);
        status code = self->call.run(self->watchdog->inner, &self->call);
        monitor_lock(self->monitor);
        bool is_abandoned = self->is_abandoned;
        self->outcome.code = OK;
        error_keep(&self->outcome, code);
        self->is_running = self->is_abandoned = false;
        monitor_unlock(self->monitor);
        if (is_abandoned)
            end_abandoned(self);
        else
            monitor_wake_all(self->monitor);
        monitor_lock(self->monitor);
    }
    monitor_unlock(self->monitor);
}

static status take_thread(struct watchdog *watchdog, struct disk_thread **out)
{
    monitor_lock(watchdog->monitor);
    status code = watchdog->stuck ? error_not_ok(error_raise(&watchdog->cause)) : OK;
    if (code == OK && (*out = watchdog->idle))
        watchdog->idle = (*out)->next;
    monitor_unlock(watchdog->monitor);
    if (code != OK || *out)
        return code;
    struct disk_thread *self = *out = calloc(1, sizeof *self);
    if (!self)
        return error_memory();
    self->watchdog = watchdog;
    if ((self->monitor = monitor_new(&watchdog->env)) &&
        (self->thread = thread_start(&watchdog->env, serve, self)))
        return OK;
    monitor_free(self->monitor);
    free(self);
    return error_new(ERR_MEMORY, "cannot start a thread");
}

static void tell_user(struct watchdog *watchdog, const char *what)
{
    int64_t now_ns = env_now_ns(&watchdog->env);
    monitor_lock(watchdog->monitor);
    bool is_due = now_ns >= watchdog->next_notice_ns;
    if (is_due)
        watchdog->next_notice_ns = now_ns + usual_limit_ns;
    monitor_unlock(watchdog->monitor);
    if (is_due)
        env_log(&watchdog->env, LOG_WARNING, "waiting for %s on %s", what, watchdog->folder);
}

/* Waits for the call, with the thread's monitor held. Returns whether it has ended. */
static bool await_end(struct watchdog *watchdog, struct disk_thread *thread,
                      const struct disk_call *call, int64_t began_ns)
{
    int64_t patience_ns =
        watchdog->env.patience_ns ? watchdog->env.patience_ns : default_patience_ns;
    int64_t limit_ns = MAX(MIN(patience_ns, usual_limit_ns), least_limit_ns);
    int64_t deadline_ns = began_ns + limit_ns / 2;
    while (thread->is_running) {
        if (monitor_wait_until(thread->monitor, deadline_ns) || !thread->is_running)
            continue;
        int64_t now_ns = env_now_ns(&watchdog->env);
        /* If we woke far too late, the whole process was paused, and the call with it. That is not
         * the disk's fault. */
        if (now_ns - deadline_ns > SECOND_NS)
            began_ns += now_ns - deadline_ns;
        int64_t end_ns = MIN(MAX(began_ns, watchdog->ended_ns[call->changes]) + limit_ns,
                             began_ns + MAX(patience_ns, limit_ns));
        if (now_ns >= end_ns)
            return false;
        tell_user(watchdog, call->what);
        deadline_ns = MIN(end_ns, now_ns + limit_ns / 8);
    }
    return true;
}

static status give_up(struct watchdog *watchdog, const char *what, int64_t waited_ns)
{
    status code = error_new(ERR_UNAVAILABLE, "%s hangs: %s has not ended in %" PRId64 " s",
                            watchdog->folder, what, waited_ns / SECOND_NS);
    monitor_lock(watchdog->monitor);
    bool is_news = watchdog->stuck++ == 0;
    watchdog->has_ever_hung = true;
    watchdog->cause.code = OK;
    error_keep(&watchdog->cause, code);
    monitor_unlock(watchdog->monitor);
    if (is_news)
        env_log(&watchdog->env, LOG_WARNING, "%s", error_message());
    return code;
}

status watchdog_run(struct watchdog *watchdog, struct disk_call *call)
{
    struct disk_thread *thread = NULL;
    TRY(buffer_status(&call->bytes));
    TRY(take_thread(watchdog, &thread));
    int64_t began_ns = env_now_ns(&watchdog->env);
    monitor_lock(thread->monitor);
    thread->call = *call;
    thread->is_running = true;
    monitor_unlock(thread->monitor);
    monitor_wake_all(thread->monitor);

    monitor_lock(thread->monitor);
    if (!await_end(watchdog, thread, call, began_ns)) {
        status code = give_up(watchdog, call->what, env_now_ns(&watchdog->env) - began_ns);
        thread->is_abandoned = true;
        monitor_unlock(thread->monitor);
        *call = (struct disk_call){0};
        return code;
    }
    *call = thread->call;
    status code = error_raise(&thread->outcome);
    monitor_unlock(thread->monitor);
    watchdog->ended_ns[call->changes] = env_now_ns(&watchdog->env);
    make_idle(watchdog, thread);
    return code;
}

bool watchdog_keep_open(struct watchdog *watchdog, struct watched_file *file)
{
    monitor_lock(watchdog->monitor);
    bool keeps = watchdog->stuck > 0;
    if (keeps) {
        file->next = watchdog->closed;
        watchdog->closed = file;
    }
    monitor_unlock(watchdog->monitor);
    return keeps;
}

status watchdog_new(const struct env *env, const char *folder, struct watchdog **out)
{
    struct watchdog *watchdog = calloc(1, sizeof *watchdog);
    if (!watchdog)
        return error_memory();
    watchdog->vfs = watched_vfs;
    watchdog->inner = env->vfs;
    watchdog->env = *env;
    watchdog->env.vfs = &watchdog->vfs;
    watchdog->folder = strdup(folder);
    watchdog->monitor = monitor_new(env);
    if (!watchdog->folder || !watchdog->monitor) {
        watchdog_free(watchdog);
        return error_memory();
    }
    *out = watchdog;
    return OK;
}

static void stop_idle(struct watchdog *watchdog, struct disk_thread *idle)
{
    for (struct disk_thread *thread = idle; thread; thread = thread->next) {
        monitor_lock(thread->monitor);
        thread->is_stopping = true;
        monitor_wake_all(thread->monitor);
        monitor_unlock(thread->monitor);
    }
    for (struct disk_thread *thread; (thread = idle); free(thread)) {
        idle = thread->next;
        thread_join(&watchdog->env, thread->thread);
        monitor_free(thread->monitor);
    }
}

void watchdog_free(struct watchdog *watchdog)
{
    if (!watchdog)
        return;
    if (watchdog->monitor) {
        monitor_lock(watchdog->monitor);
        struct disk_thread *idle = watchdog->idle;
        bool is_stuck = watchdog->stuck > 0;
        watchdog->idle = NULL;
        monitor_unlock(watchdog->monitor);
        stop_idle(watchdog, idle);
        /* A thread that hangs cannot be joined, and needs the watchdog if it ever returns. */
        if (is_stuck)
            return;
    }
    monitor_free(watchdog->monitor);
    free(watchdog->folder);
    free(watchdog);
}

const struct env *watchdog_env(struct watchdog *watchdog)
{
    return &watchdog->env;
}

bool watchdog_is_hung(struct watchdog *watchdog)
{
    return watchdog->stuck > 0;
}

bool watchdog_has_ever_hung(struct watchdog *watchdog)
{
    return watchdog->has_ever_hung;
}
