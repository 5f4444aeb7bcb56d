#include "snapshot/restore/target.h"

#include "snapshot/format/path.h"
#include "snapshot/os/posix.h"
#include "snapshot/restore/target_flags.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    /* These descriptors are left for the store, and for what each thread has open. */
    RESERVED_FDS = 128,
    /* The other descriptors are split into shares: one for the folders, and the rest for two
     * batches of files with a folder for each file. */
    FD_SHARES = 6,
    MIN_OPEN_FILES = 8,
    MAX_OPEN_FILES = 4096
};

static size_t share_of_descriptors(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur < RESERVED_FDS)
        return MIN_OPEN_FILES;
    rlim_t share = (limit.rlim_cur - RESERVED_FDS) / FD_SHARES;
    return MAX(MIN(share, MAX_OPEN_FILES), MIN_OPEN_FILES);
}

status target_open(struct target *target, const struct env *env, struct reporter *reporter)
{
    target->env = env;
    target->reporter = reporter;
    target->user = geteuid();
    target->has_proc = access("/proc/self/fd", F_OK) == 0;
    target->open_files = share_of_descriptors();
    temporaries_open(&target->temporaries, env);
    target->monitor = monitor_new(env);
    if (!target->monitor)
        return error_memory();
    return folder_fds_new(env, target->open_files, &target->fds);
}

void target_close(struct target *target)
{
    folder_fds_free(target->fds);
    monitor_free(target->monitor);
}

void target_fail(struct target *target, status code)
{
    if (code == OK)
        return;
    monitor_lock(target->monitor);
    error_keep(&target->error, code);
    monitor_unlock(target->monitor);
}

status target_status(struct target *target)
{
    monitor_lock(target->monitor);
    status code = error_raise(&target->error);
    monitor_unlock(target->monitor);
    return code;
}

status target_use(struct target_folder *folder)
{
    return folder_fds_use(folder->target->fds, &folder->handle);
}

void target_done(struct target_folder *folder)
{
    folder_fds_done(folder->target->fds, &folder->handle);
}

status target_sync(struct target_folder *folder)
{
    status code = OK;
    if (folder->fs->syncs_whole)
        code = target_fs_sync(folder->fs);
    else if (folder->handle.path_only)
        sync(); /* nothing else reaches a folder that cannot be opened */
    else if (posix_sync(folder->handle.fd) != 0)
        code = error_errno(errno, "cannot sync a restored folder to disk");
    target_fail(folder->target, code);
    return code;
}

static status protect(struct target_folder *folder, const char *name, ino_t inode, uint32_t flags)
{
    TRY(target_use(folder));
    struct stat info;
    int fd =
        openat(folder->handle.fd, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    status code = fd >= 0 && fstat(fd, &info) == 0 && info.st_ino == inode
                      ? target_flags_change(fd, flags, 0)
                      : error_errno(fd < 0 ? errno : ESTALE, "cannot set its chattr flags");
    if (code == OK && (!folder->fs->syncs_whole || info.st_dev != folder->handle.device) &&
        posix_sync(fd) != 0)
        code = error_errno(errno, "cannot sync its chattr flags");
    posix_close(fd);
    target_done(folder);
    return code;
}

void target_protect(struct target_folder *folder, const char *name, ino_t inode, uint32_t flags)
{
    flags &= FLAGS_PROTECTING;
    if (flags && protect(folder, name, inode, flags) != OK && folder->target->user == 0)
        target_report(folder, text_slice(name), PROBLEM_METADATA);
}

status target_path(const struct target_folder *folder, struct slice name, struct buffer *path)
{
    size_t end = 0;
    for (const struct target_folder *at = folder; at->parent; at = at->parent)
        end += at->entry->name.size + (at != folder);
    buffer_clear(path);
    uint8_t *text = buffer_extend(path, end);
    if (!text)
        return error_memory();
    for (const struct target_folder *at = folder; at->parent; at = at->parent) {
        end -= at->entry->name.size;
        memcpy(text + end, at->entry->name.data, at->entry->name.size);
        if (end)
            text[--end] = '/';
    }
    return path_set(path, path->size, name);
}

void target_report(const struct target_folder *folder, struct slice name, enum problem problem)
{
    SCOPED_BUFFER path = {0};
    bool named = target_path(folder, name, &path) == OK;
    reporter_problem(folder->target->reporter, problem, named ? path_text(&path) : "?");
}

status target_skip(const struct target_folder *folder, struct slice name, status code)
{
    if (code == ERR_FULL && name.size)
        return error_wrap(code, "cannot restore %.*s", (int)name.size, (const char *)name.data);
    if (code == OK || code == ERR_FULL || code == ERR_MEMORY || code == ERR_CANCELLED)
        return code;
    struct error reason = {0};
    error_keep(&reason, code);
    TRY(target_status(folder->target));
    (void)error_raise(&reason);
    target_report(folder, name, PROBLEM_SKIPPED);
    return OK;
}

status target_name_taken(void)
{
    return error_new(ERR_EXISTS, "this file system takes it and another name for the same one; "
                                 "restore it to another folder with --include");
}
