#include "snapshot/restore/target_fs.h"

#include "snapshot/os/posix.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/utsname.h>
#include <sys/vfs.h>
#include <unistd.h>

#define ZFS_MAGIC 0x2fc12fc1
#define BCACHEFS_MAGIC 0xca451a4e

enum {
    WRITE_BACK_BYTES = 64 << 20
};

/* Those on which syncfs is known to work. It does not reach the server of a FUSE or network file
 * system, and overlayfs does not pass on the errors of the layer below. */
static const struct {
    uint32_t magic;
    bool exact_names, stable_inodes;
} known[] = {
    {EXT4_SUPER_MAGIC, true, true},    {XFS_SUPER_MAGIC, true, true},
    {BTRFS_SUPER_MAGIC, true, true},   {F2FS_SUPER_MAGIC, true, true},
    {BCACHEFS_MAGIC, true, true},      {TMPFS_MAGIC, true, true},
    {RAMFS_MAGIC, true, true},         {ZFS_MAGIC, false, true},
    {MSDOS_SUPER_MAGIC, false, false}, {EXFAT_SUPER_MAGIC, false, false},
};

/* XFS_IOC_FSGEOMETRY_V1, whose header is not among the kernel's public ones. */
struct xfs_geometry {
    uint64_t before[11];
    uint32_t version, flags, after[3];
};
#define XFS_GET_GEOMETRY _IOR('X', 100, struct xfs_geometry)
#define XFS_IGNORES_CASE 0x1000

static bool xfs_has_exact_names(int fd)
{
    struct xfs_geometry geometry = {0};
    return ioctl(fd, XFS_GET_GEOMETRY, &geometry) == 0 && !(geometry.flags & XFS_IGNORES_CASE);
}

static bool syncfs_reports_errors(void)
{
    struct utsname system;
    return uname(&system) == 0 && strverscmp(system.release, "5.8") >= 0;
}

static void classify(struct target_fs *fs, int folder)
{
    struct statfs info;
    if (fstatfs(folder, &info) != 0)
        return;
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        if (known[i].magic != (uint32_t)info.f_type)
            continue;
        /* syncfs needs something that is open, and a drop box can be written but not read. */
        fs->fd = openat(folder, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
        if (fs->fd < 0)
            fs->fd = openat(folder, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600);
        fs->syncs_whole = fs->fd >= 0 && syncfs_reports_errors();
        fs->stable_inodes = known[i].stable_inodes;
        fs->exact_names =
            known[i].magic == XFS_SUPER_MAGIC ? xfs_has_exact_names(fs->fd) : known[i].exact_names;
    }
}

status target_fs_new(const struct env *env, int folder, struct target_fs **out)
{
    if (!(*out = malloc(sizeof **out)))
        return error_memory();
    **out = (struct target_fs){.fd = -1, .monitor = monitor_new(env)};
    classify(*out, folder);
    return (*out)->monitor ? OK : error_memory();
}

void target_fs_free(struct target_fs *fs)
{
    if (!fs)
        return;
    posix_close(fs->fd);
    monitor_free(fs->monitor);
    free(fs);
}

/* One at a time, or a thread could succeed because another has just been given the error. Before
 * Linux 5.17, syncfs drops a failure to commit the journal, which the fsync then finds. */
status target_fs_sync(struct target_fs *fs)
{
    ASSERT(fs->syncs_whole);
    monitor_lock(fs->monitor);
    atomic_store(&fs->unsynced_bytes, 0);
    if (fs->error.code == OK && (syncfs(fs->fd) != 0 || posix_sync(fs->fd) != 0))
        error_keep(&fs->error, error_errno(errno, "cannot sync the restored files to disk"));
    status code = error_raise(&fs->error);
    monitor_unlock(fs->monitor);
    return code;
}

void target_fs_wrote(struct target_fs *fs, uint64_t bytes)
{
    if (!fs->syncs_whole || atomic_fetch_add(&fs->unsynced_bytes, bytes) < WRITE_BACK_BYTES ||
        atomic_exchange(&fs->writing_back, true))
        return;
    (void)target_fs_sync(fs);
    atomic_store(&fs->writing_back, false);
}
