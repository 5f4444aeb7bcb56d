#include "snapshot/os/file_stat.h"

/* Several ticks of the kernel's coarse clock, and the two seconds of FAT with one to spare. */
#define FINE_TICK_NS (50 * MILLISECOND_NS)
#define COARSE_TICK_NS (3 * SECOND_NS)

struct file_stat file_stat_of(const struct stat *info)
{
    return (struct file_stat){info->st_ino, (uint64_t)info->st_size, info->st_mtim, info->st_ctim};
}

static int compare_times(struct timespec a, struct timespec b)
{
    return a.tv_sec != b.tv_sec ? ORDER(a.tv_sec, b.tv_sec) : ORDER(a.tv_nsec, b.tv_nsec);
}

bool file_stat_equal(const struct file_stat *a, const struct file_stat *b)
{
    return a->inode == b->inode && a->size == b->size && compare_times(a->mtime, b->mtime) == 0 &&
           compare_times(a->ctime, b->ctime) == 0;
}

bool file_stat_is_fine(const struct file_stat *file_stat)
{
    return file_stat->ctime.tv_nsec % (10 * MILLISECOND_NS) != 0;
}

bool file_stat_is_reliable(const struct file_stat *file_stat, int64_t now_ns)
{
    int64_t limit_ns = now_ns - (file_stat_is_fine(file_stat) ? FINE_TICK_NS : COARSE_TICK_NS);
    struct timespec limit = {limit_ns / SECOND_NS, limit_ns % SECOND_NS};
    return compare_times(file_stat->ctime, limit) < 0;
}
