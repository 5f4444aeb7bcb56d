#include "snapshot/restore/attributes.h"

#include "snapshot/os/posix.h"
#include "snapshot/os/xattr.h"
#include "snapshot/restore/target_flags.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

static status examine(const struct restored_file *subject, struct stat *info)
{
    int result = subject->fd >= 0
                     ? fstat(subject->fd, info)
                     : fstatat(subject->folder, subject->name, info, AT_SYMLINK_NOFOLLOW);
    return result == 0 ? OK : error_errno(errno, "cannot stat");
}

static int change_owner(const struct restored_file *subject, uid_t uid, gid_t gid)
{
    return subject->fd >= 0
               ? fchown(subject->fd, uid, gid)
               : fchownat(subject->folder, subject->name, uid, gid, AT_SYMLINK_NOFOLLOW);
}

/* Takes from `*mode` the bits that would lend out the rights of a wrong owner. */
static status set_owner(const struct restored_file *subject, const struct entry *entry,
                        const struct stat *info, mode_t *mode)
{
    if (change_owner(subject, entry->uid, entry->gid) == 0)
        return OK;
    int number = errno;
    if (info->st_uid != entry->uid)
        *mode &= ~(mode_t)S_ISUID;
    if (info->st_gid != entry->gid && change_owner(subject, (uid_t)-1, entry->gid) != 0)
        *mode &= ~(mode_t)S_ISGID;
    return number == EPERM && geteuid() != 0 ? OK : error_errno(number, "cannot set its owner");
}

static status set_xattrs(const struct restored_file *subject, const struct entry *entry)
{
    char path[PROC_PATH_BYTES];
    struct xattr_file file = {subject->fd, path};
    if (subject->fd < 0)
        posix_proc_path(path, subject->folder, subject->name);
    if (subject->has_foreign_acl)
        xattrs_remove_acls(file);
    return xattrs_write(file, entry->xattrs);
}

static status set_mode(const struct restored_file *subject, mode_t mode)
{
    int result = subject->fd >= 0
                     ? fchmod(subject->fd, mode)
                     : fchmodat(subject->folder, subject->name, mode, AT_SYMLINK_NOFOLLOW);
    return result == 0 ? OK : error_errno(errno, "cannot set its mode");
}

static status set_time(const struct restored_file *subject, const struct entry *entry)
{
    const struct timespec times[2] = {{.tv_nsec = UTIME_OMIT}, {entry->mtime_s, entry->mtime_ns}};
    int result = subject->fd >= 0
                     ? futimens(subject->fd, times)
                     : utimensat(subject->folder, subject->name, times, AT_SYMLINK_NOFOLLOW);
    if (result == 0 || (errno == EPERM && geteuid() != 0))
        return OK;
    return error_errno(errno, "cannot set its time");
}

/* The owner goes first, since changing it clears capabilities and setuid. The mode follows the
 * xattrs, since a user may set them only on a file that can be written. A stat is cheap beside a
 * change, which the file system has to journal, so nothing is set that is right already. */
status attributes_apply(const struct restored_file *subject, const struct entry *entry)
{
    struct stat info;
    TRY(examine(subject, &info));
    struct error first;
    first.code = OK;
    mode_t mode = entry->mode;
    bool owner_differs = info.st_uid != entry->uid || info.st_gid != entry->gid;
    bool xattrs_differ = entry->xattrs.size || subject->has_foreign_acl;
    if (owner_differs)
        error_keep(&first, set_owner(subject, entry, &info, &mode));
    if (xattrs_differ)
        error_keep(&first, set_xattrs(subject, entry));
    if (xattrs_differ || (owner_differs && info.st_mode & (S_ISUID | S_ISGID)))
        error_keep(&first, examine(subject, &info));
    if (entry->type != ENTRY_SYMLINK && (info.st_mode & 07777) != mode)
        error_keep(&first, set_mode(subject, mode));
    if (info.st_mtim.tv_sec != entry->mtime_s || info.st_mtim.tv_nsec != entry->mtime_ns)
        error_keep(&first, set_time(subject, entry));
    if (subject->fd >= 0)
        error_keep(&first,
                   target_flags_change(subject->fd, entry->flags & ~(uint32_t)FLAGS_PROTECTING,
                                       subject->foreign_flags));
    return error_raise(&first);
}
