#include "cli/admin/hosting.h"

#include <semaphore.h>
#include <signal.h>

/* Signal handlers and the driver's threads reach this until the process ends. */
static sem_t end_wanted;

static void want_end(void *context)
{
    (void)context;
    (void)sem_post(&end_wanted);
}

static void on_signal(int number)
{
    (void)number;
    want_end(NULL);
}

status hosting_begin(struct driver_settings settings, sherd_host **host)
{
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART};
    (void)sem_init(&end_wanted, 0, 0);
    (void)sigaction(SIGINT, &action, NULL);
    (void)sigaction(SIGTERM, &action, NULL);
    (void)sigaction(SIGHUP, &action, NULL);
    settings.ended = want_end;
    return driver_load(&settings, host);
}

void hosting_wait(void)
{
    while (sem_wait(&end_wanted) != 0)
        continue;
}
