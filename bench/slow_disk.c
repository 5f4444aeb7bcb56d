/* Makes a trial cluster's disks slow. With this library in LD_PRELOAD, each process reads and
 * writes files in a folder named `disk` at SLOW_DISK_MB_PER_SECOND, all its threads together. Reads
 * from the page cache count too. bench/cluster uses it. */
#include "base/util.h"

#include <errno.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

static _Atomic int64_t busy_until_ns;

static bool is_on_disk(int fd)
{
    char link[32], path[PATH_MAX];
    (void)snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t size = readlink(link, path, sizeof path);
    return size > 0 && memmem(path, (size_t)size, "/disk/", 6);
}

/* Returns `bytes` when the disk has got through them, and through all that came before. */
static ssize_t wait_for_disk(int fd, long bytes)
{
    const char *rate = getenv("SLOW_DISK_MB_PER_SECOND");
    if (bytes <= 0 || !rate || !is_on_disk(fd))
        return bytes;
    struct timespec now;
    (void)clock_gettime(CLOCK_MONOTONIC, &now);
    int64_t now_ns = now.tv_sec * SECOND_NS + now.tv_nsec, before_ns = busy_until_ns, due_ns;
    do
        due_ns = MAX(before_ns, now_ns) + (int64_t)((double)bytes * 1000 / strtod(rate, NULL));
    while (!atomic_compare_exchange_weak(&busy_until_ns, &before_ns, due_ns));
    struct timespec due = {due_ns / SECOND_NS, due_ns % SECOND_NS};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL) == EINTR)
        continue;
    return bytes;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): glibc's names are reserved */

ssize_t pread(int fd, void *out, size_t size, off_t offset)
{
    return wait_for_disk(fd, syscall(SYS_pread64, fd, out, size, offset));
}

ssize_t pwrite(int fd, const void *data, size_t size, off_t offset)
{
    return wait_for_disk(fd, syscall(SYS_pwrite64, fd, data, size, offset));
}

/* A read that must not wait finds nothing in the cache. */
ssize_t preadv2(int fd, const struct iovec *parts, int count, off_t offset, int flags)
{
    if (flags & RWF_NOWAIT) {
        errno = EAGAIN;
        return -1;
    }
    return wait_for_disk(fd, preadv(fd, parts, count, offset));
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
