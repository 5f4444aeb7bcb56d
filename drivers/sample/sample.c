/* A sample driver. It logs how many roots the store has, every few seconds.
 *
 *   sherd driver load sample [prefix=TEXT] [seconds=60] [rounds=N]
 *
 * Outside this tree, include <sherd_driver.h> and build it with
 *
 *   cc -shared -fPIC $(pkg-config --cflags sherd) sample.c -o sample.so */
#include "client/include/sherd_driver.h"

#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct root_counter {
    sherd_host *host;
    int seconds;
    int rounds; /* 0: until it is stopped */
    int stop_fd;
    pthread_t thread;
};

static sherd_status count_root(void *count, const void *key, size_t key_size)
{
    (void)key;
    (void)key_size;
    ++*(size_t *)count;
    return SHERD_OK;
}

static sherd_status log_roots(sherd_host *host)
{
    const char *prefix = sherd_host_option(host, "prefix");
    size_t count = 0;
    sherd_status code = sherd_root_list(sherd_host_store(host), prefix, prefix ? strlen(prefix) : 0,
                                        count_root, &count);
    if (code == SHERD_OK)
        sherd_host_log(host, SHERD_LOG_INFO, "roots: %zu", count);
    return code;
}

static void *run(void *state)
{
    struct root_counter *counter = state;
    struct pollfd stop = {.fd = counter->stop_fd, .events = POLLIN};
    do {
        sherd_status code = log_roots(counter->host);
        if (code != SHERD_OK || (counter->rounds && --counter->rounds == 0)) {
            sherd_host_ended(counter->host, code);
            break;
        }
    } while (poll(&stop, 1, counter->seconds * 1000) <= 0);
    return NULL;
}

static sherd_status read_number(const sherd_host *host, const char *name, int *number)
{
    const char *text = sherd_host_option(host, name);
    if (!text)
        return SHERD_OK;
    char *end;
    long value = strtol(text, &end, 10);
    if (*end || value < 1 || value > 86400)
        return sherd_fail(SHERD_INVALID, "%s must be a number from 1 to 86400", name);
    *number = (int)value;
    return SHERD_OK;
}

static sherd_status start(sherd_host *host, void **state)
{
    struct root_counter *counter = malloc(sizeof *counter);
    if (!counter)
        return sherd_fail(SHERD_MEMORY, "out of memory");
    *counter =
        (struct root_counter){.host = host, .seconds = 60, .stop_fd = eventfd(0, EFD_CLOEXEC)};
    sherd_status code = read_number(host, "seconds", &counter->seconds);
    if (code == SHERD_OK)
        code = read_number(host, "rounds", &counter->rounds);
    if (code == SHERD_OK &&
        (counter->stop_fd < 0 || pthread_create(&counter->thread, NULL, run, counter) != 0))
        code = sherd_fail(SHERD_IO, "cannot start a thread");
    if (code == SHERD_OK) {
        *state = counter;
        return SHERD_OK;
    }
    if (counter->stop_fd >= 0)
        (void)close(counter->stop_fd);
    free(counter);
    return code;
}

static void stop(void *state)
{
    struct root_counter *counter = state;
    (void)eventfd_write(counter->stop_fd, 1);
    (void)pthread_join(counter->thread, NULL);
    (void)close(counter->stop_fd);
    free(counter);
}

const sherd_driver sherd_driver_entry = {
    .version = SHERD_DRIVER_VERSION,
    .size = sizeof(sherd_driver),
    .summary = "logs how many roots the store has",
    .options = (const char *const[]){"prefix", "seconds", "rounds", NULL},
    .start = start,
    .stop = stop,
};
