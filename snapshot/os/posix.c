#include "snapshot/os/posix.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static const mode_t type_bits[] = {
    [ENTRY_FILE] = S_IFREG,         [ENTRY_FOLDER] = S_IFDIR,  [ENTRY_SYMLINK] = S_IFLNK,
    [ENTRY_FIFO] = S_IFIFO,         [ENTRY_SOCKET] = S_IFSOCK, [ENTRY_CHARACTER_DEVICE] = S_IFCHR,
    [ENTRY_BLOCK_DEVICE] = S_IFBLK,
};

ssize_t posix_read(int fd, void *out, size_t size, off_t offset)
{
    size_t done = 0;
    while (done < size) {
        ssize_t got = pread(fd, (char *)out + done, size - done, offset + (off_t)done);
        if (got == 0)
            break;
        if (got < 0 && errno != EINTR)
            return -1;
        done += (size_t)MAX(got, 0);
    }
    return (ssize_t)done;
}

int posix_write(int fd, const void *data, size_t size, off_t offset)
{
    for (size_t done = 0; done < size;) {
        const char *rest = (const char *)data + done;
        ssize_t put = offset == NO_OFFSET ? write(fd, rest, size - done)
                                          : pwrite(fd, rest, size - done, offset + (off_t)done);
        if (put < 0 && errno != EINTR)
            return -1;
        done += (size_t)MAX(put, 0);
    }
    return 0;
}

int posix_make_folders(const char *path, mode_t mode)
{
    char partial[PATH_MAX];
    size_t size = strlen(path);
    if (size >= sizeof partial) {
        errno = ENAMETOOLONG;
        return -1;
    }
    for (size_t end = 1; end <= size; end++) {
        if (end < size && path[end] != '/')
            continue;
        memcpy(partial, path, end);
        partial[end] = '\0';
        if (mkdir(partial, mode) != 0 && errno != EEXIST)
            return -1;
    }
    return 0;
}

int posix_sync(int fd)
{
    return fsync(fd) == 0 || errno == EINVAL ? 0 : -1;
}

void posix_start_write_back(int fd)
{
    (void)sync_file_range(fd, 0, 0, SYNC_FILE_RANGE_WRITE);
}

DIR *posix_list(int folder, const char *name)
{
    int fd = openat(folder, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    DIR *listing = fd >= 0 ? fdopendir(fd) : NULL;
    if (!listing)
        posix_close(fd);
    return listing;
}

const char *posix_next_name(DIR *folder)
{
    for (const struct dirent *record; (record = readdir(folder));)
        if (strcmp(record->d_name, ".") != 0 && strcmp(record->d_name, "..") != 0)
            return record->d_name;
    return NULL;
}

void posix_close(int fd)
{
    int saved = errno;
    if (fd >= 0)
        (void)close(fd);
    errno = saved;
}

void posix_proc_path(char out[PROC_PATH_BYTES], int folder, const char *name)
{
    (void)snprintf(out, PROC_PATH_BYTES, "/proc/self/fd/%d/%s", folder, name);
}

mode_t posix_type_bits(enum entry_type type)
{
    return type_bits[type];
}

bool posix_entry_type(mode_t mode, enum entry_type *type)
{
    for (size_t i = 0; i < COUNT_OF(type_bits); i++) {
        if (type_bits[i] == (mode & S_IFMT)) {
            *type = (enum entry_type)i;
            return true;
        }
    }
    return false;
}
