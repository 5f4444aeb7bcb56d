#include "base/process/process.h"

#include "base/env.h"
#include "base/process/standard_descriptors.h"

#include <errno.h>
#include <malloc.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <unistd.h>

static atomic_bool ends_with_reader;

static void on_failed_write(int number)
{
    if (number != SIGPIPE || !atomic_load(&ends_with_reader))
        return;
    /* The pipe that broke may be another, such as standard error. */
    int kept_errno = errno;
    struct pollfd output = {.fd = STDOUT_FILENO};
    if (poll(&output, 1, 0) > 0) {
        (void)signal(SIGPIPE, SIG_DFL);
        (void)raise(SIGPIPE);
    }
    errno = kept_errno;
}

/* They are caught rather than ignored, because exec resets only a caught signal to its default. So
 * every child has the default, whichever library starts it. */
static void catch_write_signals(void)
{
    struct sigaction action = {.sa_handler = on_failed_write, .sa_flags = SA_RESTART};
    (void)sigemptyset(&action.sa_mask);
    (void)sigaddset(&action.sa_mask, SIGPIPE);
    (void)sigaddset(&action.sa_mask, SIGXFSZ);
    (void)sigaction(SIGPIPE, &action, NULL);
    (void)sigaction(SIGXFSZ, &action, NULL);
    (void)pthread_sigmask(SIG_UNBLOCK, &action.sa_mask, NULL);
}

void process_end_with_reader(bool ends)
{
    atomic_store(&ends_with_reader, ends);
}

/* Deep trees and wide stores hold many descriptors. */
static void raise_descriptor_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        (void)setrlimit(RLIMIT_NOFILE, &limit);
    }
}

/* Many threads pass buffers of megabytes to one another. Left alone, glibc spreads those over eight
 * heaps a core, each of which keeps its own peak, and has the kernel clear their pages again and
 * again. */
static void tune_allocator(void)
{
    const int kept_bytes = 24 << 20;
    (void)mallopt(M_ARENA_MAX, (int)env_cores(env_system()));
    (void)mallopt(M_MMAP_THRESHOLD, kept_bytes / 2);
    (void)mallopt(M_TRIM_THRESHOLD, kept_bytes);
}

void process_return_memory(void)
{
    (void)malloc_trim(0);
}

bool process_prepare(void)
{
    tune_allocator();
    raise_descriptor_limit();
    catch_write_signals();
    return standard_descriptors_occupy() == OK;
}
