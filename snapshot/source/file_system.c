#include "snapshot/source/file_system.h"

#include "base/hash.h"
#include "snapshot/os/chattr.h"
#include "snapshot/os/posix.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/vfs.h>
#include <unistd.h>

enum {
    /* By default the kernel writes a page back within 35 seconds. */
    RECENT_S = 60,
    /* After so many recent files, one sync of the file system is cheaper than a wait for each. */
    MAX_RECENT_WRITEBACKS = 128
};

struct known_file_system {
    uint64_t device;
    struct file_system system;
    UT_hash_handle hh;
};

void file_systems_close(struct file_systems *systems)
{
    HASH_FREE_ALL(systems->table, free);
}

static struct file_system classify(const struct statfs *info)
{
    switch ((uint32_t)info->f_type) {
    case FUSE_SUPER_MAGIC:
        return (struct file_system){.makes_up_inodes = true, .may_misstate_sizes = true};
    case MSDOS_SUPER_MAGIC:
    case EXFAT_SUPER_MAGIC:
    case CIFS_SUPER_MAGIC:
    case SMB2_SUPER_MAGIC:
        return (struct file_system){.makes_up_inodes = true};
    case TMPFS_MAGIC:
    case RAMFS_MAGIC:
    case HUGETLBFS_MAGIC:
        return (struct file_system){.is_in_memory = true};
    case OVERLAYFS_SUPER_MAGIC:
        return (struct file_system){.is_overlay = true};
    default:
        return (struct file_system){.is_generated = info->f_blocks == 0,
                                    .may_misstate_sizes = info->f_blocks == 0};
    }
}

/* False if the name no longer leads to that device. */
static bool examine(int folder, const char *name, const struct stat *info, struct file_system *out)
{
    struct stat now;
    struct statfs kind;
    int fd = openat(folder, name, O_PATH | O_CLOEXEC | (S_ISLNK(info->st_mode) ? O_NOFOLLOW : 0));
    bool found = fd >= 0 && fstat(fd, &now) == 0 && now.st_dev == info->st_dev;
    if (found)
        *out = fstatfs(fd, &kind) == 0 ? classify(&kind)
                                       : (struct file_system){.may_misstate_sizes = true};
    posix_close(fd);
    return found;
}

status file_systems_find(struct file_systems *systems, int folder, const char *name,
                         const struct stat *info, struct file_system **out)
{
    uint64_t device = info->st_dev;
    struct known_file_system *known = systems->last;
    if (!known || known->device != device)
        /* NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): it hashes by bytes */
        HASH_FIND(hh, systems->table, &device, sizeof device, known);
    if (!known) {
        struct file_system system;
        if (!examine(folder, name, info, &system))
            return error_new(ERR_RETRY, "it was removed or replaced while it was read");
        system.is_sherd = mounts_is_sherd(systems->mounts, info->st_dev);
        if (!(known = malloc(sizeof *known)))
            return error_memory();
        *known = (struct known_file_system){.device = device, .system = system};
        HASH_ADD(hh, systems->table, device, sizeof device, known);
        if (!HASH_ADDED(known)) {
            free(known);
            return error_memory();
        }
    }
    systems->last = known;
    *out = &known->system;
    return OK;
}

struct file_stat file_system_stat(const struct file_system *system, const struct stat *info)
{
    struct file_stat file_stat = file_stat_of(info);
    if (system->makes_up_inodes)
        file_stat.inode = 0;
    return file_stat;
}

bool file_system_track_writes(struct file_system *system, int fd, const struct stat *info,
                              int64_t now_ns)
{
    if (info->st_size == 0)
        return !system->may_misstate_sizes;
    /* Pages that are never written back are never protected from writes either. */
    if (system->is_in_memory || system->is_generated)
        return false;
    /* Unlike the calls below, this one reaches the file in its layer, and fails if that is in
     * memory. */
    if (system->is_overlay)
        return ioctl(fd, FS_IOC_FIEMAP,
                     &(struct fiemap){.fm_length = 1, .fm_flags = FIEMAP_FLAG_SYNC}) == 0;

    struct file_stat file_stat = file_stat_of(info);
    if (system->synced_ns && file_stat_is_reliable(&file_stat, system->synced_ns))
        return true;
    bool is_recent = file_stat.ctime.tv_sec > now_ns / SECOND_NS - RECENT_S;
    if (is_recent && ++system->recent_writebacks == MAX_RECENT_WRITEBACKS && syncfs(fd) == 0)
        system->synced_ns = now_ns;
    return sync_file_range(fd, 0, 0,
                           SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE |
                               SYNC_FILE_RANGE_WAIT_AFTER) == 0;
}

uint32_t file_system_flags(struct file_system *system, int fd)
{
    unsigned flags = 0;
    if (system->lacks_flags)
        return 0;
    if (ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0)
        return flags & FLAGS_SETTABLE;
    /* Remember that a file system has no flags, since asking costs three requests on FUSE. An
     * overlay is asked each time, since its layers may differ. */
    system->lacks_flags = !system->is_overlay && (errno == ENOTTY || errno == ENOTSUP);
    return 0;
}
