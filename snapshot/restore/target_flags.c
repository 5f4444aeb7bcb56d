#include "snapshot/restore/target_flags.h"

#include "snapshot/os/chattr.h"
#include "snapshot/os/posix.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    FLAGS_OF_ROOT = FLAGS_PROTECTING | FS_JOURNAL_DATA_FL
};

uint32_t target_flags_get(int fd)
{
    uint32_t flags = 0;
    return ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0 ? flags & FLAGS_SETTABLE : 0;
}

/* A file system refuses the whole call for one flag that it lacks. Returns the last errno. */
static int flip_each(int fd, uint32_t flags, uint32_t differing)
{
    int number = EOPNOTSUPP;
    for (unsigned i = 0; i < 32; i++) {
        uint32_t next = flags ^ bit(i);
        if (!(differing & bit(i)))
            continue;
        if (ioctl(fd, FS_IOC_SETFLAGS, &next) == 0)
            flags = next;
        else
            number = errno;
    }
    return number;
}

status target_flags_change(int fd, uint32_t set, uint32_t clear)
{
    set &= FLAGS_SETTABLE;
    const uint32_t asked = set | (clear & FLAGS_SETTABLE);
    if (!asked)
        return OK;
    int number = EOPNOTSUPP;
    uint32_t flags = 0;
    if (ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0) {
        uint32_t wanted = (flags & ~asked) | set;
        if (wanted == flags)
            return OK;
        if (ioctl(fd, FS_IOC_SETFLAGS, &wanted) != 0)
            number = flip_each(fd, flags, flags ^ wanted);
    }
    /* Some file systems accept a flag and drop it. */
    uint32_t wrong = (target_flags_get(fd) ^ set) & asked;
    if (geteuid() != 0)
        wrong &= ~(uint32_t)FLAGS_OF_ROOT;
    return wrong ? error_errno(number, "cannot set its chattr flags") : OK;
}

static bool lift(int folder, const char *name, struct lifted_flags *out)
{
    struct stat info;
    if (fstatat(folder, name, &info, AT_SYMLINK_NOFOLLOW) != 0 ||
        !(S_ISREG(info.st_mode) || S_ISDIR(info.st_mode)))
        return false;
    out->fd = openat(folder, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    uint32_t flags = 0;
    if (out->fd >= 0 && ioctl(out->fd, FS_IOC_GETFLAGS, &flags) == 0) {
        out->flags = flags & FLAGS_PROTECTING;
        flags ^= out->flags;
        if (out->flags && ioctl(out->fd, FS_IOC_SETFLAGS, &flags) == 0)
            return true;
    }
    posix_close(out->fd);
    return false;
}

bool target_flags_lift(int folder, const char *name, struct lifted_flags *out)
{
    int saved = errno;
    bool lifted = lift(folder, name, out);
    errno = saved;
    return lifted;
}

void target_flags_put_back(const struct lifted_flags *lifted)
{
    int saved = errno;
    (void)target_flags_change(lifted->fd, lifted->flags, 0);
    posix_close(lifted->fd);
    errno = saved;
}
