#include "snapshot/source/source_file.h"

#include "snapshot/os/file_stat.h"
#include "snapshot/os/posix.h"
#include "snapshot/os/xattr.h"
#include "snapshot/stream/fd_input.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    MAX_TRIES = 3,
    SAMPLE_BYTES = 4096,
    /* Some files of the kernel, such as /proc/PID/pagemap, would go on for hours. */
    MAX_GENERATED_MIB = 64
};

/* What one try at reading found, beyond its status. */
struct source_read {
    bool changed;
    struct error xattr_error;
};

void source_file_close(struct source_file *file)
{
    buffer_free(&file->xattrs);
    buffer_free(&file->target);
    draft_release(file->stored.draft);
    *file = (struct source_file){0};
}

bool entry_from_stat(struct entry *entry, const struct stat *info)
{
    bool is_device = S_ISCHR(info->st_mode) || S_ISBLK(info->st_mode);
    entry->mode = info->st_mode & 07777;
    entry->uid = info->st_uid;
    entry->gid = info->st_gid;
    entry->mtime_s = info->st_mtim.tv_sec;
    /* A damaged inode can hold more than a second here, which no reader would accept. */
    entry->mtime_ns = (uint32_t)MIN((uint64_t)info->st_mtim.tv_nsec, (uint64_t)SECOND_NS - 1);
    entry->device_major = is_device ? major(info->st_rdev) : 0;
    entry->device_minor = is_device ? minor(info->st_rdev) : 0;
    return posix_entry_type(info->st_mode, &entry->type);
}

status source_report(struct snapshot_writer *writer, status code, enum problem problem,
                     const char *path)
{
    if (code == OK || code == ERR_MEMORY || code == ERR_CANCELLED ||
        spool_has_failed(writer->spool))
        return code;
    reporter_problem(&writer->reporter, problem, path);
    return OK;
}

static bool is_named_device(const struct source_file *file)
{
    return file->is_named && S_ISBLK(file->info.st_mode);
}

bool source_file_may_have_bytes(const struct source_file *file)
{
    return is_named_device(file) || (S_ISREG(file->info.st_mode) &&
                                     (file->info.st_size || file->system->may_misstate_sizes));
}

/* Only a file's owner may open it without updating its atime. */
static int open_to_read(int folder, const char *name, int flags)
{
    flags |= O_RDONLY | O_NOCTTY | O_CLOEXEC;
    int fd = openat(folder, name, flags | O_NOATIME);
    return fd < 0 && errno == EPERM ? openat(folder, name, flags) : fd;
}

/* Waits until a lease is given up, or the kernel breaks it. By name this could wait for ever on a
 * FIFO that has taken the file's place. */
static int open_leased(const struct source_file *file, int follow)
{
    struct stat info;
    int fd = -1, handle = openat(file->folder, file->name, O_PATH | O_CLOEXEC | follow);
    if (handle >= 0 && fstat(handle, &info) == 0 && S_ISREG(info.st_mode)) {
        char path[PROC_PATH_BYTES];
        (void)snprintf(path, sizeof path, "/proc/self/fd/%d", handle);
        do
            fd = open_to_read(AT_FDCWD, path, 0);
        while (fd < 0 && errno == EINTR);
    }
    posix_close(handle);
    return fd;
}

/* The name may be a symlink, a FIFO or a terminal by now. */
static int open_regular(const struct source_file *file)
{
    int follow = file->is_named ? 0 : O_NOFOLLOW;
    int fd = open_to_read(file->folder, file->name, O_NONBLOCK | follow);
    return fd < 0 && errno == EWOULDBLOCK ? open_leased(file, follow) : fd;
}

static bool is_unchanged(const struct source_file *file, const struct stat *after)
{
    struct file_stat old = file_system_stat(file->system, &file->info);
    struct file_stat new = file_system_stat(file->system, after);
    return file_stat_equal(&old, &new);
}

static bool needs_sample(const struct source_file *file)
{
    struct file_stat file_stat = file_stat_of(&file->info);
    return file->system->makes_up_inodes && S_ISREG(file->info.st_mode) &&
           !file_stat_is_fine(&file_stat);
}

/* 0 if it cannot be read. */
static uint32_t take_sample(const struct source_file *file, int fd)
{
    uint8_t bytes[2 * SAMPLE_BYTES];
    ssize_t first = posix_read(fd, bytes, SAMPLE_BYTES, 0);
    ssize_t last = first == SAMPLE_BYTES ? posix_read(fd, bytes + SAMPLE_BYTES, SAMPLE_BYTES,
                                                      MAX(file->info.st_size - SAMPLE_BYTES, 0))
                                         : 0;
    return first < 0 || last < 0 ? 0 : crc32c(1, bytes, (size_t)(first + last));
}

bool source_file_has_sample(const struct source_file *file, uint32_t sample)
{
    if (!needs_sample(file))
        return true;
    int fd = open_regular(file);
    bool has_it = fd >= 0 && sample && take_sample(file, fd) == sample;
    posix_close(fd);
    return has_it;
}

/* Call this before the first byte is read. */
static void prepare(struct source_file *file, int fd)
{
    file->untracked = !file_system_track_writes(file->system, fd, &file->info, file->read_ns);
    file->flags = file_system_flags(file->system, fd);
    file->sample = needs_sample(file) ? take_sample(file, fd) : 0;
}

/* Asks for a byte too many. A short read is the end, but for file systems that misstate sizes. */
static bool read_exactly(const struct source_file *file, int fd, uint8_t *out)
{
    size_t size = (size_t)file->info.st_size + 1;
    ssize_t got =
        file->system->may_misstate_sizes ? posix_read(fd, out, size, 0) : pread(fd, out, size, 0);
    return got == file->info.st_size;
}

bool source_file_read_small(struct source_file *file, uint8_t *out)
{
    int fd = open_regular(file);
    if (fd < 0)
        return false;
    prepare(file, fd);
    struct stat after;
    bool read = read_exactly(file, fd, out) &&
                xattrs_read((struct xattr_file){.fd = fd}, &file->xattrs) == OK &&
                fstat(fd, &after) == 0 && is_unchanged(file, &after);
    posix_close(fd);
    return read;
}

/* A file may hold more than its size says. One that has grown is not chased, but read again. */
static status read_bytes(const struct source_file *file, struct fd_input *input, uint64_t size)
{
    TRY(fd_input_read_range(input, 0, size));
    struct stat now;
    if (input->stream_writer->size < size || fstat(input->fd, &now) != 0 ||
        !is_unchanged(file, &now))
        return OK;
    uint64_t max_bytes = file->system->is_generated ? MAX_GENERATED_MIB * MIB : INT64_MAX;
    TRY(fd_input_read_tail(input, size, max_bytes));
    if (input->stream_writer->size - size > max_bytes)
        return error_new(ERR_INVALID, "the kernel generates more than %d MiB for it",
                         MAX_GENERATED_MIB);
    return OK;
}

static status store_bytes(struct source_file *file, struct snapshot_writer *writer, int fd,
                          uint64_t size)
{
    struct stream_writer stream_writer;
    TRY(file_bases_begin(file->bases));
    stream_writer_open(&stream_writer, writer->spool);
    struct fd_input input = {
        .fd = fd, .stream_writer = &stream_writer, .reporter = &writer->reporter};
    status code = read_bytes(file, &input, size);
    if (code == OK)
        code = stream_writer_finish(&stream_writer, &file->stored);
    stream_writer_close(&stream_writer);
    file_bases_end(file->bases);
    writer->read_bytes += input.read_bytes;
    return code;
}

/* The device node's stat says nothing of the device's bytes, and its xattrs suit no file. */
static status read_device(struct source_file *file, struct snapshot_writer *writer, int fd)
{
    off_t size = lseek(fd, 0, SEEK_END);
    if (size < 0)
        return error_errno(errno, "cannot learn its size");
    TRY(store_bytes(file, writer, fd, (uint64_t)size));
    if (file->stored.content.size < (uint64_t)size)
        return error_new(ERR_IO, "the device ended before its size");
    file->info.st_mode = (file->info.st_mode & ~(mode_t)S_IFMT) | S_IFREG;
    file->info.st_nlink = 1;
    file->untracked = true;
    return OK;
}

static status read_open_file(struct source_file *file, struct snapshot_writer *writer, int fd,
                             struct source_read *attempt)
{
    struct stat after;
    if (fstat(fd, &file->info) != 0)
        return error_errno(errno, "cannot stat");
    if (is_named_device(file))
        return read_device(file, writer, fd);
    if (!S_ISREG(file->info.st_mode))
        return error_new(ERR_RETRY, "it was replaced while it was read");
    prepare(file, fd);
    TRY(store_bytes(file, writer, fd, (uint64_t)file->info.st_size));
    error_keep(&attempt->xattr_error, xattrs_read((struct xattr_file){.fd = fd}, &file->xattrs));
    if (fstat(fd, &after) != 0)
        return error_errno(errno, "cannot stat");
    attempt->changed = !is_unchanged(file, &after);
    file->untracked |= file->stored.content.size != (uint64_t)file->info.st_size;
    return OK;
}

static status read_regular(struct source_file *file, struct snapshot_writer *writer,
                           struct source_read *attempt)
{
    int fd = open_regular(file);
    if (fd < 0)
        return error_errno(errno, "cannot open");
    status code = read_open_file(file, writer, fd, attempt);
    posix_close(fd);
    return code;
}

static status read_target(struct source_file *file)
{
    char target[ENTRY_MAX_TARGET_BYTES + 1];
    ssize_t size = readlinkat(file->folder, file->name, target, sizeof target);
    if (size < 0)
        return error_errno(errno, "cannot read the link");
    if (size == 0 || size > ENTRY_MAX_TARGET_BYTES)
        return error_new(ERR_INVALID, "the link's target is empty or too long");
    buffer_put(&file->target, target, (size_t)size);
    return buffer_status(&file->target);
}

/* Returns the few flags that can be learnt without opening the file. statx numbers them as chattr
 * does. */
static uint32_t special_flags(const struct source_file *file)
{
    struct statx info;
    if (statx(file->folder, file->name, AT_SYMLINK_NOFOLLOW | AT_STATX_DONT_SYNC, 0, &info) != 0)
        return 0;
    return (uint32_t)info.stx_attributes & (FS_IMMUTABLE_FL | FS_APPEND_FL | FS_NODUMP_FL);
}

/* Symlinks, FIFOs, sockets and devices are never opened: that could block, or set a device
 * going. */
static status read_special(struct source_file *file, const char *absolute,
                           struct source_read *attempt)
{
    if (S_ISLNK(file->info.st_mode))
        TRY(read_target(file));
    file->flags = special_flags(file);
    char path[PROC_PATH_BYTES];
    posix_proc_path(path, file->folder, file->name);
    status code = xattrs_read((struct xattr_file){-1, path}, &file->xattrs);
    if (code == ERR_MISSING) /* perhaps /proc is not mounted */
        code = xattrs_read((struct xattr_file){-1, absolute}, &file->xattrs);
    error_keep(&attempt->xattr_error, code);
    return OK;
}

static status try_reading(struct source_file *file, struct snapshot_writer *writer,
                          const char *absolute, bool again, struct source_read *attempt)
{
    attempt->changed = false;
    attempt->xattr_error.code = OK;
    draft_release(file->stored.draft);
    file->stored = (struct drafted){0};
    buffer_clear(&file->target);
    if (again && fstatat(file->folder, file->name, &file->info,
                         file->is_named ? 0 : AT_SYMLINK_NOFOLLOW) != 0)
        return error_errno(errno, "cannot stat");
    if (S_ISDIR(file->info.st_mode))
        return error_new(ERR_RETRY, "it was replaced by a folder while it was read");
    return S_ISREG(file->info.st_mode) || is_named_device(file)
               ? read_regular(file, writer, attempt)
               : read_special(file, absolute, attempt);
}

/* A file that vanished may be one that an editor is just saving. A disk's error is not retried. */
static bool is_worth_retrying(status code, const struct source_read *attempt)
{
    return code == OK ? attempt->changed : code == ERR_MISSING || code == ERR_RETRY;
}

status source_file_store(struct source_file *file, struct snapshot_writer *writer,
                         const char *absolute, const char *path, bool *kept)
{
    struct source_read attempt;
    status code = OK;
    uint64_t done_bytes = writer->reporter.progress.done_bytes;
    for (unsigned try = 0; try < MAX_TRIES; try++) {
        writer->reporter.progress.done_bytes = done_bytes;
        code = try_reading(file, writer, absolute, try > 0, &attempt);
        if (spool_has_failed(writer->spool) || !is_worth_retrying(code, &attempt))
            break;
    }
    *kept = code == OK;
    if (code != OK)
        return source_report(writer, code, PROBLEM_SKIPPED, path);
    file->flawed = attempt.changed || attempt.xattr_error.code != OK;
    if (attempt.changed) {
        error_set("it changed each of the %d times that it was read", MAX_TRIES);
        reporter_problem(&writer->reporter, PROBLEM_CHANGED, path);
    }
    return source_report(writer, error_raise(&attempt.xattr_error), PROBLEM_METADATA, path);
}
