#include "base/vfs.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

struct system_file {
    struct file file;
    int fd;
    char path[];
};

static struct system_file *system_file_of(struct file *file)
{
    return CONTAINER_OF(file, struct system_file, file);
}

static status system_read(struct file *file, void *out, size_t size, uint64_t offset)
{
    struct system_file *self = system_file_of(file);
    for (size_t done = 0; done < size;) {
        ssize_t got = pread(self->fd, (uint8_t *)out + done, size - done, (off_t)(offset + done));
        if (got == 0)
            return error_new(ERR_CORRUPT, "%s is cut short", self->path);
        if (got < 0 && errno != EINTR)
            return error_errno(errno, "cannot read %s", self->path);
        done += (size_t)MAX(got, 0);
    }
    return OK;
}

static status system_write(struct file *file, const void *data, size_t size, uint64_t offset)
{
    struct system_file *self = system_file_of(file);
    for (size_t done = 0; done < size;) {
        ssize_t put =
            pwrite(self->fd, (const uint8_t *)data + done, size - done, (off_t)(offset + done));
        if (put < 0 && errno != EINTR)
            return error_errno(errno, "cannot write %s", self->path);
        done += (size_t)MAX(put, 0);
    }
    /* Without a wait flag this consumes no error: the sync still reports every one. */
    (void)sync_file_range(self->fd, (off_t)offset, (off_t)size, SYNC_FILE_RANGE_WRITE);
    return OK;
}

static status system_sync(struct file *file)
{
    struct system_file *self = system_file_of(file);
    return fdatasync(self->fd) == 0 ? OK : error_errno(errno, "cannot sync %s", self->path);
}

static status system_truncate(struct file *file, uint64_t size)
{
    struct system_file *self = system_file_of(file);
    if (ftruncate(self->fd, (off_t)size) != 0)
        return error_errno(errno, "cannot truncate %s", self->path);
    return OK;
}

static status system_size(struct file *file, uint64_t *size)
{
    struct system_file *self = system_file_of(file);
    struct stat info;
    if (fstat(self->fd, &info) != 0)
        return error_errno(errno, "cannot examine %s", self->path);
    *size = (uint64_t)info.st_size;
    return OK;
}

static void system_read_ahead(struct file *file, uint64_t offset, size_t size)
{
    (void)posix_fadvise(system_file_of(file)->fd, (off_t)offset, (off_t)size, POSIX_FADV_WILLNEED);
}

static void system_close(struct file *file)
{
    struct system_file *self = system_file_of(file);
    close(self->fd); /* whatever mattered was synced, and that was checked */
    free(self);
}

static status open_with(const char *path, int flags, struct file **out)
{
    static const struct file_ops ops = {system_read,     system_write, system_sync,
                                        system_truncate, system_size,  system_read_ahead,
                                        system_close};
    size_t path_bytes = strlen(path) + 1;
    struct system_file *self = malloc(sizeof *self + path_bytes);
    if (!self)
        return error_memory();
    /* O_NONBLOCK changes nothing for a file, and keeps a stray FIFO from hanging us. */
    self->fd = open(path, flags | O_CLOEXEC | O_NONBLOCK, 0600);
    if (self->fd < 0) {
        status code = error_errno(errno, "cannot open %s", path);
        free(self);
        return code;
    }
    self->file.ops = &ops;
    memcpy(self->path, path, path_bytes);
    *out = &self->file;
    return OK;
}

static status system_open(const struct vfs *vfs, const char *path, enum open_mode mode,
                          struct file **out)
{
    static const int flags[] = {
        [OPEN_READ] = O_RDONLY,
        [OPEN_WRITE] = O_RDWR,
        [OPEN_CREATE] = O_RDWR | O_CREAT | O_EXCL,
        [OPEN_REPLACE] = O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW,
    };
    (void)vfs;
    return open_with(path, flags[mode], out);
}

static status system_lock(const struct vfs *vfs, const char *folder, struct file **out)
{
    (void)vfs;
    struct file *file;
    TRY(open_with(folder, O_RDONLY | O_DIRECTORY, &file));
    if (flock(system_file_of(file)->fd, LOCK_EX | LOCK_NB) != 0) {
        status code = error_errno(errno, "cannot lock %s", folder);
        file_close(file);
        return code;
    }
    *out = file;
    return OK;
}

static status system_make_folder(const struct vfs *vfs, const char *path)
{
    (void)vfs;
    return mkdir(path, 0700) == 0 ? OK : error_errno(errno, "cannot create %s", path);
}

static status system_sync_folder(const struct vfs *vfs, const char *path)
{
    (void)vfs;
    struct file *file;
    TRY(open_with(path, O_RDONLY | O_DIRECTORY, &file));
    status code = OK;
    if (fsync(system_file_of(file)->fd) != 0)
        code = error_errno(errno, "cannot sync %s", path);
    file_close(file);
    return code;
}

static status system_rename(const struct vfs *vfs, const char *from, const char *to)
{
    (void)vfs;
    return rename(from, to) == 0 ? OK : error_errno(errno, "cannot rename %s", from);
}

static status system_remove(const struct vfs *vfs, const char *path)
{
    (void)vfs;
    return remove(path) == 0 ? OK : error_errno(errno, "cannot remove %s", path);
}

static status system_list(const struct vfs *vfs, const char *folder, vfs_visit visit, void *context)
{
    (void)vfs;
    DIR *listing = opendir(folder);
    if (!listing)
        return error_errno(errno, "cannot open %s", folder);
    status code = OK;
    while (code == OK) {
        errno = 0;
        const struct dirent *entry = readdir(listing);
        if (!entry) {
            if (errno)
                code = error_errno(errno, "cannot list %s", folder);
            break;
        }
        if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
            continue;
        /* An entry that cannot be examined is reported empty; opening it gives the cause. */
        struct stat info;
        bool known = fstatat(dirfd(listing), entry->d_name, &info, 0) == 0;
        code = visit(context, entry->d_name, known ? (uint64_t)info.st_size : 0);
    }
    closedir(listing);
    return code;
}

static status system_space(const struct vfs *vfs, const char *folder, struct space *out)
{
    (void)vfs;
    struct statvfs info;
    if (statvfs(folder, &info) != 0)
        return error_errno(errno, "cannot measure %s", folder);
    struct stat about;
    out->id = stat(folder, &about) == 0 ? about.st_dev : 0;
    out->total_bytes = (uint64_t)info.f_blocks * info.f_frsize;
    out->free_bytes = (uint64_t)info.f_bavail * info.f_frsize;
    return OK;
}

static status system_resolve(const struct vfs *vfs, const char *folder, char out[PATH_MAX])
{
    (void)vfs;
    return realpath(folder, out) ? OK : error_errno(errno, "cannot find %s", folder);
}

const struct vfs vfs_system = {
    .open = system_open,
    .lock = system_lock,
    .make_folder = system_make_folder,
    .sync_folder = system_sync_folder,
    .rename = system_rename,
    .remove = system_remove,
    .list = system_list,
    .space = system_space,
    .resolve = system_resolve,
};
