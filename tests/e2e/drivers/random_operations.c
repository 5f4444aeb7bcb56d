/* usage: random-operations FOLDER FOLDER SEED STEPS
 *
 * Does the same random things in two folders, and fails at the first result or errno that differs.
 * It ends with an fsync in each. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

enum {
    SLOTS = 6,
    MAX_BYTES = 3 << 20,
    PATH_BYTES = 32
};

struct side {
    int top;
    int fds[SLOTS];
    uint8_t seen[MAX_BYTES]; /* what an operation has read */
    size_t seen_bytes;
};

/* The arguments of one step. */
struct step {
    char path[PATH_BYTES], other[PATH_BYTES];
    unsigned slot, choice;
    off_t offset;
    size_t size;
    const uint8_t *data;
};

static uint64_t state;

static uint64_t below(uint64_t limit)
{
    uint64_t value = state += UINT64_C(0x9e3779b97f4a7c15);
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return (value ^ value >> 31) % limit;
}

/* Few names, so that they collide. Folders mostly get the first two, and files the others. */
static void choose_path(char *path, bool for_folder)
{
    for (uint64_t depth = below(3); depth > 0; depth--) {
        *path++ = (char)('a' + below(2));
        *path++ = '/';
    }
    *path++ = (char)(below(30) == 0 ? 'a' + below(7)
                     : for_folder   ? 'a' + below(2)
                                    : 'c' + below(5));
    *path = '\0';
}

static size_t choose_size(void)
{
    static const size_t limits[] = {10, 100, 5000, 5000, 40000, 40000, 300000, MAX_BYTES};
    return 1 + below(limits[below(8)]);
}

static void see(struct side *side, const void *data, size_t size)
{
    memcpy(side->seen + side->seen_bytes, data, size);
    side->seen_bytes += size;
}

static long do_open(struct side *side, const struct step *step)
{
    static const int flags[] = {
        O_RDWR | O_CREAT,          O_RDWR | O_CREAT, O_RDWR | O_CREAT,  O_RDWR,
        O_RDWR | O_CREAT | O_EXCL, O_RDWR | O_TRUNC, O_RDWR | O_APPEND, O_WRONLY | O_CREAT};
    int fd = openat(side->top, step->path, flags[step->choice % 8] | O_NOFOLLOW | O_NONBLOCK, 0666);
    struct stat info;
    if (fd < 0 || fstat(fd, &info) != 0)
        return -1;
    if (!S_ISREG(info.st_mode))
        return close(fd);
    int old = side->fds[step->slot];
    side->fds[step->slot] = fd;
    return old < 0 ? 0 : close(old);
}

static long do_write(struct side *side, const struct step *step)
{
    return pwrite(side->fds[step->slot], step->data, step->size, step->offset);
}

static long do_append(struct side *side, const struct step *step)
{
    int fd = side->fds[step->slot];
    off_t end = lseek(fd, 0, SEEK_END);
    return end > 4 * MAX_BYTES ? end : write(fd, step->data, step->size);
}

/* Half of the reads go past the kernel's cache. */
static long do_read(struct side *side, const struct step *step)
{
    int fd = side->fds[step->slot];
    if (step->choice % 2)
        (void)posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    ssize_t size = pread(fd, side->seen, step->size, step->offset);
    side->seen_bytes = size > 0 ? (size_t)size : 0;
    return size;
}

static long do_map(struct side *side, const struct step *step)
{
    int fd = side->fds[step->slot];
    off_t end = lseek(fd, 0, SEEK_END);
    if (end <= 0)
        return end;
    uint8_t *map = mmap(NULL, (size_t)end, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (map == MAP_FAILED)
        return -1;
    size_t at = (size_t)(step->offset % end), size = (size_t)end - at;
    size = size < step->size % 20000 ? size : step->size % 20000;
    see(side, map + at, size);
    memcpy(map + at, step->data, size);
    return munmap(map, (size_t)end);
}

static long do_truncate(struct side *side, const struct step *step)
{
    return ftruncate(side->fds[step->slot], step->offset);
}

static long do_fsync(struct side *side, const struct step *step)
{
    return fsync(side->fds[step->slot]);
}

static long do_stat(struct side *side, const struct step *step)
{
    struct stat info;
    if (step->choice % 2 ? fstat(side->fds[step->slot], &info)
                         : fstatat(side->top, step->path, &info, AT_SYMLINK_NOFOLLOW))
        return -1;
    see(side, &info.st_mode, sizeof info.st_mode);
    if (S_ISDIR(info.st_mode))
        return 0;
    see(side, &info.st_nlink, sizeof info.st_nlink);
    return info.st_size;
}

static long do_chmod(struct side *side, const struct step *step)
{
    return fchmod(side->fds[step->slot], 0600 | (step->choice & 0177));
}

static long do_xattr(struct side *side, const struct step *step)
{
    int fd = side->fds[step->slot];
    char name[] = {'u', 's', 'e', 'r', '.', (char)('a' + step->offset % 3), '\0'};
    if (step->choice % 5 < 3)
        return fsetxattr(fd, name, step->data, step->size % 200, (int)(step->choice % 5));
    if (step->choice % 5 == 3)
        return fremovexattr(fd, name);
    ssize_t size = fgetxattr(fd, name, side->seen, 150);
    side->seen_bytes = size > 0 ? (size_t)size : 0;
    return size;
}

static long do_mkdir(struct side *side, const struct step *step)
{
    return mkdirat(side->top, step->path, 0777);
}

static long do_rmdir(struct side *side, const struct step *step)
{
    return unlinkat(side->top, step->path, AT_REMOVEDIR);
}

static long do_unlink(struct side *side, const struct step *step)
{
    return unlinkat(side->top, step->path, 0);
}

static long do_rename(struct side *side, const struct step *step)
{
    static const unsigned flags[] = {0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE};
    return renameat2(side->top, step->path, side->top, step->other, flags[step->choice % 4]);
}

static long do_link(struct side *side, const struct step *step)
{
    return linkat(side->top, step->path, side->top, step->other, 0);
}

static long do_special(struct side *side, const struct step *step)
{
    if (step->choice % 4 == 0)
        return mkfifoat(side->top, step->path, 0666);
    if (step->choice % 4 == 1)
        return symlinkat(step->other, side->top, step->path);
    ssize_t size = readlinkat(side->top, step->path, (char *)side->seen, PATH_BYTES);
    side->seen_bytes = size > 0 ? (size_t)size : 0;
    return size;
}

/* The order is the file system's own, so the names are summed. */
static long do_list(struct side *side, const struct step *step)
{
    int fd = openat(side->top, step->path, O_RDONLY | O_DIRECTORY);
    DIR *folder = fd < 0 ? NULL : fdopendir(fd);
    if (!folder)
        return -1;
    long sum = 0;
    for (const struct dirent *entry; (entry = readdir(folder));)
        sum += (long)entry->d_name[0] * entry->d_name[0] * (entry->d_type + 1);
    return closedir(folder) == 0 ? sum : -1;
}

static const struct operation {
    const char *name;
    long (*run)(struct side *side, const struct step *step);
    unsigned weight;
    bool for_folder;
} operations[] = {
    {"open", do_open, 14, false},      {"write", do_write, 12, false},
    {"append", do_append, 8, false},   {"read", do_read, 14, false},
    {"map", do_map, 3, false},         {"truncate", do_truncate, 4, false},
    {"fsync", do_fsync, 2, false},     {"stat", do_stat, 8, false},
    {"chmod", do_chmod, 2, false},     {"xattr", do_xattr, 5, false},
    {"mkdir", do_mkdir, 4, true},      {"rmdir", do_rmdir, 2, true},
    {"unlink", do_unlink, 5, false},   {"rename", do_rename, 4, false},
    {"rename", do_rename, 3, true},    {"link", do_link, 5, false},
    {"special", do_special, 2, false}, {"list", do_list, 3, true},
};

static const struct operation *choose_operation(void)
{
    const struct operation *operation = operations;
    for (uint64_t left = below(100); left >= operation->weight; operation++)
        left -= operation->weight;
    return operation;
}

/* Puts tar headers where they will count as such, some of them with records. */
static void plant_headers(uint8_t *data, size_t size, off_t offset)
{
    for (size_t at = (size_t)-offset % 512; at + 512 <= size; at += 512 * (1 + below(60))) {
        char *block = (char *)data + at;
        (void)snprintf(block + 124, 12, "%011o", (unsigned)below(2000));
        (void)snprintf(block + 148, 10, "        %c", below(3) ? '0' : 'x');
        (void)snprintf(block + 257, 6, "ustar");
        unsigned sum = 0;
        for (size_t i = 0; i < 512; i++)
            sum += data[at + i];
        (void)snprintf(block + 148, 8, "%06o", sum);
    }
}

static bool take_step(struct side sides[2], uint8_t *pool, long number)
{
    const struct operation *operation = choose_operation();
    struct step step;
    step.slot = (unsigned)below(SLOTS);
    step.choice = (unsigned)below(1 << 20);
    step.offset = (off_t)choose_size() - 1;
    step.size = choose_size();
    uint8_t *data = pool + below(MAX_BYTES);
    if (operation->run == do_write && below(2))
        plant_headers(data, step.size, step.offset);
    step.data = data;
    choose_path(step.path, operation->for_folder);
    choose_path(step.other, operation->for_folder);
    long results[2];
    for (int i = 0; i < 2; i++) {
        sides[i].seen_bytes = 0;
        results[i] = operation->run(&sides[i], &step);
        results[i] = results[i] < 0 ? -errno : results[i];
    }
    if (results[0] == results[1] && sides[0].seen_bytes == sides[1].seen_bytes &&
        memcmp(sides[0].seen, sides[1].seen, sides[0].seen_bytes) == 0)
        return true;
    (void)fprintf(stderr, "step %ld differs: %s %s %s, slot %u, %zu bytes at %ld: %ld and %ld\n",
                  number, operation->name, step.path, step.other, step.slot, step.size,
                  (long)step.offset, results[0], results[1]);
    return false;
}

int main(int argc, char **argv)
{
    static struct side sides[2];
    static uint8_t pool[2 * MAX_BYTES];
    if (argc != 5)
        return 2;
    state = strtoull(argv[3], NULL, 10) << 32;
    /* The zeros in the middle are cut by another rule than random bytes. */
    for (size_t i = 0; i < sizeof pool; i++)
        pool[i] = i / (MAX_BYTES / 4) == 4 ? 0 : (uint8_t)below(256);
    for (int i = 0; i < 2; i++) {
        sides[i].top = open(argv[1 + i], O_RDONLY | O_DIRECTORY);
        memset(sides[i].fds, -1, sizeof sides[i].fds);
    }
    for (long number = 0; number < strtol(argv[4], NULL, 10); number++)
        if (!take_step(sides, pool, number))
            return 1;
    return fsync(sides[0].top) != 0 || fsync(sides[1].top) != 0;
}
