#include "cli/frame/stop_signal.h"

#include "base/env.h"
#include "client/transfer.h"

#include <errno.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>
#include <unistd.h>

enum {
    /* After a signal, the store's calls are made to fail once the command has not polled for one
     * period. After several such periods the process is ended, since not every wait can be cut
     * short. */
    HANG_PERIOD_SECONDS = 3,
    FATAL_PERIODS = 5
};

static const struct {
    int number;
    bool stops; /* otherwise it is ignored */
} handled[] = {{SIGINT, true}, {SIGTERM, true}, {SIGHUP, true}, {SIGPIPE, false}, {SIGXFSZ, false}};

/* A signal handler can reach nothing else. */
static struct {
    atomic_int caught;
    atomic_bool was_polled, has_ended;
    sem_t wake;
    struct thread *watchdog;
    struct sigaction before[COUNT_OF(handled)];
} state;

static void on_signal(int number)
{
    int none = 0;
    if (atomic_compare_exchange_strong(&state.caught, &none, number))
        (void)sem_post(&state.wake);
}

static void die_if_caught(void)
{
    for (size_t i = 0; i < COUNT_OF(handled); i++)
        (void)sigaction(handled[i].number, &state.before[i], NULL);
    /* This does not use raise, since only the main thread receives signals. */
    if (atomic_load(&state.caught))
        (void)kill(getpid(), atomic_load(&state.caught));
}

static void watch_for_hang(void *store)
{
    while (sem_wait(&state.wake) != 0)
        continue;
    for (unsigned idle_periods = 0; !atomic_load(&state.has_ended);) {
        if (idle_periods == FATAL_PERIODS)
            die_if_caught();
        if (idle_periods == 1)
            transfer_cancel(store);
        struct timespec deadline;
        (void)clock_gettime(CLOCK_REALTIME, &deadline);
        deadline.tv_sec += HANG_PERIOD_SECONDS;
        while (sem_timedwait(&state.wake, &deadline) != 0 && errno == EINTR)
            continue;
        idle_periods = atomic_exchange(&state.was_polled, false) ? 0 : idle_periods + 1;
    }
}

status stop_signal_begin(sherd_store *store)
{
    (void)sem_init(&state.wake, 0, 0);
    for (size_t i = 0; i < COUNT_OF(handled); i++)
        (void)sigaction(handled[i].number, NULL, &state.before[i]);
    state.watchdog = thread_start(env_system(), watch_for_hang, store);
    if (!state.watchdog)
        return error_memory();
    for (size_t i = 0; i < COUNT_OF(handled); i++) {
        const struct sigaction action = {.sa_handler = handled[i].stops ? on_signal : SIG_IGN,
                                         .sa_flags = SA_RESTART};
        /* A signal that is already ignored, as under nohup, stays ignored. */
        if (state.before[i].sa_handler != SIG_IGN)
            (void)sigaction(handled[i].number, &action, NULL);
    }
    return OK;
}

bool stop_signal_poll(void *context)
{
    (void)context;
    if (!atomic_load(&state.caught))
        return false;
    atomic_store(&state.was_polled, true);
    return true;
}

void stop_signal_end(void)
{
    atomic_store(&state.has_ended, true);
    (void)sem_post(&state.wake);
    thread_join(env_system(), state.watchdog);
    die_if_caught();
}
