#include "base/process.h"

#include "base/env.h"

#include <fcntl.h>
#include <malloc.h>
#include <sys/resource.h>
#include <unistd.h>

/* A store's file must never become descriptor 1 or 2 and have messages written into it. A closed
 * one is opened the wrong way round, so that using it still fails. */
static bool occupy_standard_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 &&
            open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY) != fd)
            return false;
    }
    return true;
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
    return occupy_standard_descriptors();
}
