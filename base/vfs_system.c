/* Implements base/vfs.h with Linux system calls. */
#include "base/vfs.h"

#include "base/device.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    DIRECT_ALIGNMENT = 4096
};

struct system_file {
    struct file file;
    int fd;
    bool is_for_medium, is_direct;
    struct file *companion; /* closed with it */
    char path[];
};

static struct system_file *system_file_of(struct file *file)
{
    return CONTAINER_OF(file, struct system_file, file);
}

/* Reads at least `least` bytes, and up to `size`. */
static status read_some(const struct system_file *self, uint8_t *out, size_t least, size_t size,
                        uint64_t offset)
{
    for (size_t done = 0; done < least;) {
        ssize_t got = pread(self->fd, out + done, size - done, (off_t)(offset + done));
        if (got < 0 && errno != EINTR)
            return error_errno(errno, "cannot read %s", self->path);
        done += (size_t)MAX(got, 0);
        if (got == 0 || (self->is_direct && done < least && done % DIRECT_ALIGNMENT))
            return error_new(ERR_CORRUPT, "%s is cut short", self->path);
    }
    return OK;
}

static status read_direct(const struct system_file *self, void *out, size_t size, uint64_t offset)
{
    size_t lead = offset % DIRECT_ALIGNMENT, span = round_up(lead + size, DIRECT_ALIGNMENT);
    uint8_t *memory = malloc(span + DIRECT_ALIGNMENT);
    if (!memory)
        return error_memory();
    uint8_t *aligned = memory + -(uintptr_t)memory % DIRECT_ALIGNMENT;
    status code = read_some(self, aligned, lead + size, span, offset - lead);
    if (code == OK)
        memcpy(out, aligned + lead, size);
    free(memory);
    return code;
}

static status system_read(struct file *file, void *out, size_t size, uint64_t offset)
{
    struct system_file *self = system_file_of(file);
    return self->is_direct && size ? read_direct(self, out, size, offset)
                                   : read_some(self, out, size, size, offset);
}

static bool system_read_cached(struct file *file, void *out, size_t size, uint64_t offset)
{
    const struct system_file *self = system_file_of(file);
    return !self->is_for_medium && preadv2(self->fd, &(struct iovec){out, size}, 1, (off_t)offset,
                                           RWF_NOWAIT) == (ssize_t)size;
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

static status system_allocate(struct file *file, uint64_t size)
{
    struct system_file *self = system_file_of(file);
    if (fallocate(self->fd, 0, 0, (off_t)size) != 0)
        return error_errno(errno, "cannot take room for %s", self->path);
    return OK;
}

static void system_close(struct file *file)
{
    struct system_file *self = system_file_of(file);
    close(self->fd); /* whatever mattered was synced, and that was checked */
    file_close(self->companion);
    free(self);
}

/* The last close of a removed file frees its blocks, which is a write. */
static bool system_close_cached(struct file *file)
{
    struct stat info;
    if (fstat(system_file_of(file)->fd, &info) != 0 || info.st_nlink == 0)
        return false;
    system_close(file);
    return true;
}

static status open_resolving(const char *path, int flags, uint64_t resolve, struct file **out)
{
    static const struct file_ops ops = {
        system_read,       system_write, system_sync,     system_truncate,    system_size,
        system_read_ahead, system_close, system_allocate, system_read_cached, system_close_cached};
    size_t path_bytes = strlen(path) + 1;
    struct system_file *self = calloc(1, sizeof *self + path_bytes);
    if (!self)
        return error_memory();
    /* O_NONBLOCK changes nothing for a file, and keeps a stray FIFO from hanging us. */
    flags |= O_CLOEXEC | O_NONBLOCK;
    struct open_how how = {.flags = (unsigned)flags, .resolve = resolve};
    self->fd = resolve ? (int)syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof how)
                       : open(path, flags, 0600);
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

static status open_with(const char *path, int flags, struct file **out)
{
    return open_resolving(path, flags, 0, out);
}

static struct file *system_open_cached(const struct vfs *vfs, const char *path, enum open_mode mode)
{
    (void)vfs;
    struct file *file;
    return open_resolving(path, mode == OPEN_WRITE ? O_RDWR : O_RDONLY, RESOLVE_CACHED, &file) == OK
               ? file
               : NULL;
}

static status system_open(const struct vfs *vfs, const char *path, enum open_mode mode,
                          struct file **out)
{
    static const int flags[] = {
        [OPEN_READ] = O_RDONLY,
        [OPEN_MEDIUM] = O_RDONLY,
        [OPEN_WRITE] = O_RDWR,
        [OPEN_CREATE] = O_RDWR | O_CREAT | O_EXCL,
        [OPEN_REPLACE] = O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW,
    };
    (void)vfs;
    TRY(open_with(path, flags[mode], out));
    struct system_file *self = system_file_of(*out);
    self->is_for_medium = mode == OPEN_MEDIUM;
    self->is_direct = self->is_for_medium && fcntl(self->fd, F_SETFL, O_DIRECT) == 0;
    /* Some file systems have no direct reads. */
    if (self->is_for_medium && !self->is_direct)
        (void)posix_fadvise(self->fd, 0, 0, POSIX_FADV_DONTNEED);
    return OK;
}

/* Leaves `out` NULL if there is no such file, and none can be made. */
static status open_lock_file(const char *folder, bool creates, struct file **out)
{
    char path[PATH_MAX];
    TRY(path_join(path, folder, LOCK_FILE));
    /* An open that may create waits on a frozen file system, even if the file exists. */
    bool exists = access(path, F_OK) == 0;
    if (!exists && !creates)
        return OK;
    status code = open_with(path, O_RDWR | O_NOFOLLOW | (exists ? 0 : O_CREAT), out);
    if (code == ERR_REFUSED && exists)
        code = open_with(path, O_RDONLY | O_NOFOLLOW, out);
    return !exists && (code == ERR_REFUSED || code == ERR_FULL) ? OK : code;
}

static status take_lock(struct file *file)
{
    const struct system_file *self = system_file_of(file);
    /* NFS gives an exclusive lock only to a writer, and whoever cannot write needs none. */
    if (flock(self->fd, LOCK_EX | LOCK_NB) == 0 ||
        (errno == EBADF && flock(self->fd, LOCK_SH | LOCK_NB) == 0))
        return OK;
    return error_errno(errno, "cannot lock %s", self->path);
}

/* The folder is locked too, since a full or read-only one may lack the file. */
static status system_lock(const struct vfs *vfs, const char *folder, bool creates,
                          struct file **out)
{
    (void)vfs;
    struct file *file;
    TRY(open_with(folder, O_RDONLY | O_DIRECTORY, &file));
    struct file **lock_file = &system_file_of(file)->companion;
    status code = take_lock(file);
    if (code == OK)
        code = open_lock_file(folder, creates, lock_file);
    if (code == OK && *lock_file)
        code = take_lock(*lock_file);
    if (code != OK) {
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
        code = errno == EINVAL
                   ? error_new(ERR_REFUSED, "%s is on a file system that cannot sync folders", path)
                   : error_errno(errno, "cannot sync %s", path);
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

static status system_device(const struct vfs *vfs, const char *folder, uint64_t *out)
{
    (void)vfs;
    return device_of(folder, out);
}

/* A thread that writes to a frozen file system cannot be killed, and keeps its process from ending.
 * So a child that holds none of our descriptors tries first. The child changes nothing: it fails to
 * create the file, which exists already, or failing that it fails to execute a folder. */
static void await_thaw(const char *lock_path)
{
    char *const nothing[] = {(char *)"/", NULL};
    posix_spawn_file_actions_t actions;
    pid_t child;
    if (posix_spawn_file_actions_init(&actions) != 0)
        return;
    if (posix_spawn_file_actions_addclosefrom_np(&actions, 0) == 0 &&
        posix_spawn_file_actions_addopen(&actions, 0, lock_path, O_WRONLY | O_CREAT | O_EXCL,
                                         0600) == 0 &&
        posix_spawn(&child, "/", &actions, NULL, nothing, nothing + 1) == 0)
        (void)waitpid(child, NULL, 0);
    posix_spawn_file_actions_destroy(&actions);
}

static status system_check_writes(const struct vfs *vfs, const char *folder)
{
    (void)vfs;
    char path[PATH_MAX];
    struct file *file = NULL;
    TRY(path_join(path, folder, LOCK_FILE));
    if (faccessat(AT_FDCWD, folder, W_OK, AT_EACCESS) != 0)
        return error_errno(errno, "cannot write to %s", folder);
    await_thaw(path);
    /* After an error, a file system may refuse writes while its mount still allows them. */
    status code = open_with(path, O_RDWR | O_NOFOLLOW, &file);
    file_close(file);
    return code == ERR_MISSING ? OK : code;
}

const struct vfs vfs_system = {
    .open = system_open,
    .open_cached = system_open_cached,
    .lock = system_lock,
    .make_folder = system_make_folder,
    .sync_folder = system_sync_folder,
    .rename = system_rename,
    .remove = system_remove,
    .list = system_list,
    .space = system_space,
    .resolve = system_resolve,
    .device = system_device,
    .check_writes = system_check_writes,
};
