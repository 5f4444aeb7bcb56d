#include "support/test.h"

#include <fcntl.h>
#include <ftw.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

void fail_status(status got, status expected, const char *call, const char *file, int line)
{
    print_error("%s gave status %d, not %d: %s\n", call, got, expected, got ? error_message() : "");
    _fail(file, line);
    abort();
}

uint64_t random_next(uint64_t *state)
{
    uint64_t value = *state += UINT64_C(0x9e3779b97f4a7c15);
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

uint64_t random_below(uint64_t *state, uint64_t limit)
{
    return random_next(state) % limit;
}

void random_fill(uint64_t *state, void *out, size_t size)
{
    for (size_t done = 0; done < size; done += 8) {
        uint64_t value = random_next(state);
        memcpy((uint8_t *)out + done, &value, MIN(8, size - done));
    }
}

static char *scratch_new_in(const char *parent)
{
    char *path;
    ASSERT(asprintf(&path, "%s/sherd-test.XXXXXX", parent) > 0);
    ASSERT(mkdtemp(path));
    return path;
}

char *scratch_new(void)
{
    const char *parent = getenv("TMPDIR");
    return scratch_new_in(parent ? parent : "/tmp");
}

char *scratch_new_on_disk(void)
{
    return scratch_new_in("/var/tmp");
}

/* An immutable or append-only file cannot be removed, even by root. */
static void clear_protection(const char *path)
{
    uint32_t flags = 0;
    int fd = open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return;
    if (ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0 && flags & (FS_IMMUTABLE_FL | FS_APPEND_FL)) {
        flags &= ~(uint32_t)(FS_IMMUTABLE_FL | FS_APPEND_FL);
        (void)ioctl(fd, FS_IOC_SETFLAGS, &flags);
    }
    (void)close(fd);
}

static int unlock_entry(const char *path, const struct stat *info, int kind, struct FTW *where)
{
    (void)kind, (void)where;
    if (S_ISDIR(info->st_mode) || S_ISREG(info->st_mode))
        clear_protection(path);
    return S_ISDIR(info->st_mode) ? chmod(path, 0700) : 0;
}

static int remove_entry(const char *path, const struct stat *info, int kind, struct FTW *where)
{
    (void)info, (void)kind, (void)where;
    return remove(path);
}

void remove_tree(const char *path)
{
    (void)nftw(path, unlock_entry, 16, FTW_PHYS);
    (void)nftw(path, remove_entry, 16, FTW_PHYS | FTW_DEPTH);
}

void scratch_remove(char *path)
{
    remove_tree(path);
    free(path);
}
