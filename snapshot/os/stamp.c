#include "snapshot/os/stamp.h"

/* Several ticks of the kernel's coarse clock, and the two seconds of FAT with one to spare. */
#define FINE_TICK_NS (50 * MILLISECOND_NS)
#define COARSE_TICK_NS (3 * SECOND_NS)

struct stamp stamp_of(const struct stat *info)
{
    return (struct stamp){info->st_ino, (uint64_t)info->st_size, info->st_mtim, info->st_ctim};
}

static int compare_times(struct timespec a, struct timespec b)
{
    return a.tv_sec != b.tv_sec ? ORDER(a.tv_sec, b.tv_sec) : ORDER(a.tv_nsec, b.tv_nsec);
}

bool stamp_equal(const struct stamp *a, const struct stamp *b)
{
    return a->inode == b->inode && a->size == b->size && compare_times(a->mtime, b->mtime) == 0 &&
           compare_times(a->ctime, b->ctime) == 0;
}

bool stamp_is_fine(const struct stamp *stamp)
{
    return stamp->ctime.tv_nsec % (10 * MILLISECOND_NS) != 0;
}

bool stamp_is_settled(const struct stamp *stamp, int64_t now_ns)
{
    int64_t limit_ns = now_ns - (stamp_is_fine(stamp) ? FINE_TICK_NS : COARSE_TICK_NS);
    struct timespec limit = {limit_ns / SECOND_NS, limit_ns % SECOND_NS};
    return compare_times(stamp->ctime, limit) < 0;
}
