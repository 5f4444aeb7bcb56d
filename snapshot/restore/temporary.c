#include "snapshot/restore/temporary.h"

#include "snapshot/os/posix.h"
#include "snapshot/restore/target_flags.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define PREFIX ".sherd-"

void temporaries_open(struct temporaries *temporaries, const struct env *env)
{
    env_random(env, &temporaries->run, sizeof temporaries->run);
    temporaries->run >>= 2; /* old lock protocols have signed 32-bit offsets */
    atomic_init(&temporaries->count, 0);
}

static void format_name(uint32_t run, uint32_t number, char name[TEMPORARY_NAME_BYTES])
{
    int size = snprintf(name, TEMPORARY_NAME_BYTES, PREFIX "%08" PRIx32 "-%08" PRIx32, run, number);
    (void)snprintf(name + size, TEMPORARY_NAME_BYTES - (size_t)size, "-%08" PRIx32,
                   crc32c(0, name, (size_t)size));
}

static bool parse_name(const char *name, uint32_t *run)
{
    if (strncmp(name, PREFIX, strlen(PREFIX)) != 0)
        return false;
    char *rest, expected[TEMPORARY_NAME_BYTES];
    *run = (uint32_t)strtoul(name + strlen(PREFIX), &rest, 16);
    format_name(*run, *rest ? (uint32_t)strtoul(rest + 1, NULL, 16) : 0, expected);
    return strcmp(name, expected) == 0;
}

/* Without the lock, the worst outcome is that this run reports the file as skipped. */
void temporary_lock(const struct temporaries *temporaries, int fd)
{
    struct flock lock = {.l_type = F_RDLCK, .l_start = temporaries->run, .l_len = 1};
    (void)fcntl(fd, F_OFD_SETLK, &lock);
}

void temporary_name(struct temporaries *temporaries, int folder, char name[TEMPORARY_NAME_BYTES])
{
    temporary_lock(temporaries, folder);
    format_name(temporaries->run, atomic_fetch_add(&temporaries->count, 1), name);
}

static bool is_locked(int fd, uint32_t run)
{
    struct flock lock = {.l_type = F_WRLCK, .l_start = run, .l_len = 1};
    return fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

bool temporary_is_stale(int folder, const char *name)
{
    uint32_t run;
    struct stat info;
    if (!parse_name(name, &run) || is_locked(folder, run) ||
        fstatat(folder, name, &info, AT_SYMLINK_NOFOLLOW) != 0)
        return false;
    if (!S_ISREG(info.st_mode))
        return true;
    int fd = openat(folder, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    bool locked = fd >= 0 && is_locked(fd, run);
    posix_close(fd);
    return !locked;
}

static bool unlink_any(int folder, const char *name)
{
    return unlinkat(folder, name, 0) == 0 ||
           (errno == EISDIR && unlinkat(folder, name, AT_REMOVEDIR) == 0);
}

/* Fails with ENOTEMPTY for a folder that has entries, and leaves that open to changes. */
static bool remove_name(int folder, const char *name)
{
    struct lifted_flags lifted;
    bool removed = unlink_any(folder, name);
    if (!removed && errno == EPERM && target_flags_lift(folder, name, &lifted)) {
        removed = unlink_any(folder, name);
        if (removed)
            target_flags_put_back(&lifted);
        else
            posix_close(lifted.fd);
    }
    if (!removed && errno == ENOTEMPTY && geteuid() != 0) {
        (void)fchmodat(folder, name, 0700, AT_SYMLINK_NOFOLLOW);
        errno = ENOTEMPTY;
    }
    return removed;
}

/* Removes what a folder holds, and moves its subfolders up into `root`. So a tree of any depth is
 * removed with two descriptors. False if nothing changed. */
static bool flatten(struct temporaries *temporaries, int root, const char *name)
{
    DIR *folder = posix_list(root, name);
    if (!folder)
        return false;
    bool changed = false;
    for (const char *child; (child = posix_next_name(folder));) {
        char moved[TEMPORARY_NAME_BYTES];
        if (remove_name(dirfd(folder), child)) {
            changed = true;
        } else if (errno == ENOTEMPTY) {
            temporary_name(temporaries, root, moved);
            changed |= renameat(dirfd(folder), child, root, moved) == 0;
        }
    }
    (void)closedir(folder);
    return changed;
}

void temporary_remove(struct temporaries *temporaries, int folder, const char *name)
{
    for (bool changed = true; changed && !remove_name(folder, name) && errno == ENOTEMPTY;) {
        DIR *root = posix_list(folder, name);
        if (!root)
            return;
        changed = false;
        for (const char *child; (child = posix_next_name(root));)
            changed |= remove_name(dirfd(root), child) ||
                       (errno == ENOTEMPTY && flatten(temporaries, dirfd(root), child));
        (void)closedir(root);
    }
}
