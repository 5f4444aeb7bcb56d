#include "snapshot/restore/target_folder.h"

#include "snapshot/format/entry_codec.h"
#include "snapshot/os/posix.h"
#include "snapshot/os/xattr.h"
#include "snapshot/restore/attributes.h"
#include "snapshot/restore/target_flags.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define FOLDER_FLAGS (O_DIRECTORY | O_CLOEXEC)

static const char *final_name(const struct target_folder *folder)
{
    return (const char *)folder->entry->name.data;
}

static struct target_folder *folder_new(struct target *target, struct target_folder *parent,
                                        const struct entry *entry)
{
    struct target_folder *folder = calloc(1, sizeof *folder);
    struct entry *clone = entry_clone(entry);
    if (!folder || !clone) {
        free(folder);
        free(clone);
        return NULL;
    }
    atomic_init(&folder->references, 1);
    folder->target = target;
    folder->parent = parent;
    folder->entry = clone;
    folder->handle = (struct folder_fd){
        .parent = parent ? &parent->handle : NULL,
        .name = final_name(folder),
        .fd = -1,
    };
    return folder;
}

static void folder_free(struct target_folder *folder)
{
    posix_close(folder->handle.fd);
    if (folder->owns_fs)
        target_fs_free(folder->fs);
    free(folder->entry);
    free(folder);
}

/* ---- Folders that are closed to their user ---- */

static void note_old(struct target_folder *folder, const struct stat *info)
{
    folder->old_owner = info->st_uid;
    folder->old_group = info->st_gid;
    folder->old_mode = info->st_mode & 07777;
}

/* A chmod from outside the folder's group takes its setgid bit away for good. */
static bool may_widen_mode(const struct target_folder *folder)
{
    bool loses_setgid = folder->old_mode & S_ISGID && folder->old_group != getegid() &&
                        !group_member(folder->old_group);
    return folder->old_owner == folder->target->user && (folder->gets_metadata || !loses_setgid);
}

/* `rights` are as for access(2). */
static void widen_mode_for(struct target_folder *folder, int rights)
{
    const int fd = folder->handle.fd;
    const mode_t needed = (mode_t)rights << 6;
    if (!folder->mode_is_widened && (folder->old_mode & needed) != needed &&
        may_widen_mode(folder) && faccessat(fd, ".", rights, AT_EACCESS) != 0)
        folder->mode_is_widened = fchmod(fd, folder->old_mode | S_IRWXU) == 0;
}

/* Fails with -1 and errno. Another user's folder may still take files if it cannot be read. */
static int open_folder(struct target_folder *folder, int at, const char *name)
{
    const int flags = FOLDER_FLAGS | (folder->parent ? O_NOFOLLOW : 0);
    struct folder_fd *handle = &folder->handle;
    handle->fd = openat(at, name, O_RDONLY | flags);
    if (handle->fd >= 0 || errno != EACCES)
        return handle->fd;
    struct stat info;
    const int stat_flags = folder->parent ? AT_SYMLINK_NOFOLLOW : 0;
    if (fstatat(at, name, &info, stat_flags) != 0)
        return -1;
    note_old(folder, &info);
    folder->mode_is_widened = S_ISDIR(info.st_mode) && may_widen_mode(folder) &&
                              fchmodat(at, name, folder->old_mode | S_IRWXU, stat_flags) == 0;
    handle->path_only = !folder->mode_is_widened;
    handle->fd = openat(at, name, (handle->path_only ? O_PATH : O_RDONLY) | flags);
    return handle->fd;
}

static void unlock(struct target_folder *folder)
{
    if (folder->is_unlocked)
        return;
    folder->is_unlocked = true;
    if (folder->old_flags & FLAGS_PROTECTING) {
        (void)target_flags_change(folder->handle.fd, 0, FLAGS_PROTECTING);
        folder->keeps_names = target_flags_get(folder->handle.fd) & FLAGS_PROTECTING;
    }
    widen_mode_for(folder, W_OK);
}

status target_folder_unlock(struct target_folder *folder)
{
    if (folder->is_unlocked)
        return OK;
    TRY(target_use(folder));
    unlock(folder);
    target_done(folder);
    return OK;
}

/* ---- Opening ---- */

static void remove_stale_temporaries(struct target_folder *folder)
{
    DIR *listing = posix_list(folder->handle.fd, ".");
    if (!listing)
        return;
    for (const char *name; (name = posix_next_name(listing));) {
        if (temporary_is_stale(folder->handle.fd, name)) {
            unlock(folder);
            temporary_remove(&folder->target->temporaries, folder->handle.fd, name);
        }
    }
    (void)closedir(listing);
}

/* Snapshots without owners' names are from before flags were saved, and say nothing about them. */
static bool records_flags(const struct entry *entry)
{
    return entry->flags || entry->user.size || entry->group.size;
}

static void adopt_existing(struct target_folder *folder)
{
    widen_mode_for(folder, X_OK);
    folder->passes_acl_on = xattrs_have_default_acl(folder->handle.fd) || folder->handle.path_only;
    folder->old_flags = target_flags_get(folder->handle.fd);
    folder->exact_names = folder->fs->exact_names && !folder->handle.path_only &&
                          !(folder->old_flags & FS_CASEFOLD_FL);
    if (folder->gets_metadata && records_flags(folder->entry))
        folder->stale_flags = folder->old_flags & ~(uint32_t)(FLAGS_PROTECTING | FS_CASEFOLD_FL);
    if (folder->gets_metadata && folder->old_flags & FLAGS_PROTECTING)
        unlock(folder);
    remove_stale_temporaries(folder);
}

static void adopt_new(struct target_folder *folder)
{
    const struct target_folder *parent = folder->parent;
    const uint32_t folds_case = folder->entry->flags & FS_CASEFOLD_FL;
    const int fd = folder->handle.fd;
    folder->gets_metadata = folder->is_unlocked = true;
    if (!parent || parent->passes_acl_on)
        xattrs_remove_acls((struct xattr_file){.fd = fd});
    /* A flag that fails here is reported when the folder is finished. */
    (void)target_flags_change(fd, folds_case, parent ? parent->stale_flags : 0);
    folder->exact_names =
        folder->fs->exact_names && ((parent && parent->exact_names && !folds_case) ||
                                    !(target_flags_get(fd) & FS_CASEFOLD_FL));
}

/* Learns what is needed of a folder that was just opened, and leaves it in use. */
static status adopt(struct target_folder *folder)
{
    const struct target_folder *parent = folder->parent;
    struct stat info;
    if (fstat(folder->handle.fd, &info) != 0)
        return error_errno(errno, "cannot open the folder");
    if (!folder->mode_is_widened)
        note_old(folder, &info);
    folder->owns_fs = !parent || info.st_dev != parent->handle.device;
    if (folder->owns_fs)
        TRY(target_fs_new(folder->target->env, folder->handle.fd, &folder->fs));
    else
        folder->fs = parent->fs;
    folder->handle.device = info.st_dev;
    folder->handle.inode = folder->fs->stable_inodes ? info.st_ino : 0;
    if (folder->is_new)
        adopt_new(folder);
    else
        adopt_existing(folder);
    folder_fds_add(folder->target->fds, &folder->handle);
    return OK;
}

/* The names of the top and of the parents that were made for it lie outside the target. */
static status sync_ancestors(const struct target_folder *top)
{
    struct stat below, above;
    status code = OK;
    int fd = openat(top->handle.fd, ".", O_RDONLY | FOLDER_FLAGS);
    while (code == OK && fd >= 0 && fstat(fd, &below) == 0) {
        int parent = openat(fd, "..", O_RDONLY | FOLDER_FLAGS);
        posix_close(fd);
        fd = parent;
        if (fd < 0 || fstat(fd, &above) != 0 || above.st_dev != below.st_dev ||
            above.st_ino == below.st_ino)
            break;
        if (posix_sync(fd) != 0)
            code = error_errno(errno, "cannot sync a folder above it");
    }
    posix_close(fd);
    return code;
}

static status open_top(struct target_folder *folder, const char *path)
{
    if (open_folder(folder, AT_FDCWD, path) < 0 && errno == ENOENT &&
        posix_make_folders(path, 0777) == 0)
        folder->is_new = open_folder(folder, AT_FDCWD, path) >= 0;
    if (folder->handle.fd < 0)
        return error_errno(errno, "cannot open the folder");
    if (folder->is_new)
        (void)fchmod(folder->handle.fd, 0700); /* not every file system has modes */
    TRY(adopt(folder));
    return folder->is_new && !folder->fs->syncs_whole ? sync_ancestors(folder) : OK;
}

status target_folder_open_top(struct target *target, const char *path, const struct entry *entry,
                              struct target_folder **out)
{
    struct target_folder *folder = folder_new(target, NULL, entry);
    if (!folder)
        return error_memory();
    status code = open_top(folder, path);
    if (code != OK) {
        folder_free(folder);
        return error_wrap(code, "cannot restore into %s", path);
    }
    *out = folder;
    return OK;
}

/* Fails with -1 and errno. */
static int make_folder(struct target_folder *folder)
{
    const int at = folder->parent->handle.fd;
    unlock(folder->parent);
    folder->is_new = mkdirat(at, folder->handle.name, 0700) == 0;
    return folder->is_new ? open_folder(folder, at, folder->handle.name) : -1;
}

/* What has the folder's name stays until the folder is complete and durable. */
static status make_beside(struct target_folder *folder)
{
    struct target_folder *parent = folder->parent;
    if (!folder->gets_metadata)
        return error_new(ERR_EXISTS,
                         "the target has a symlink or file by this name, which is neither followed "
                         "nor replaced; move it away, or restore to another folder");
    unlock(parent);
    if (parent->keeps_names)
        return error_errno(EPERM, "cannot replace what has its name");
    temporary_name(&parent->target->temporaries, parent->handle.fd, folder->temporary);
    folder->handle.name = folder->temporary;
    return make_folder(folder) >= 0 ? OK : error_errno(errno, "cannot make the folder");
}

static status make_or_open(struct target_folder *folder, bool may_replace)
{
    const struct target_folder *parent = folder->parent;
    const int at = parent->handle.fd;
    bool is_missing = parent->is_new || !may_replace ||
                      (open_folder(folder, at, final_name(folder)) < 0 && errno == ENOENT);
    if (is_missing && make_folder(folder) < 0) {
        if (errno != EEXIST)
            return error_errno(errno, "cannot make the folder");
        if (!may_replace)
            return target_name_taken();
        (void)open_folder(folder, at, final_name(folder));
    }
    if (folder->handle.fd >= 0)
        return OK;
    if (errno == ENOTDIR || errno == ELOOP)
        return make_beside(folder);
    return error_errno(errno, "cannot open the folder");
}

status target_folder_open(struct target_folder *parent, const struct entry *entry, bool whole,
                          bool may_replace, struct target_folder **out)
{
    TRY(target_use(parent));
    struct target_folder *folder = folder_new(parent->target, parent, entry);
    if (!folder) {
        target_done(parent);
        return error_memory();
    }
    folder->gets_metadata = whole;
    status code = make_or_open(folder, may_replace);
    if (code == OK)
        code = adopt(folder);
    if (code != OK) {
        if (folder->is_new)
            (void)unlinkat(parent->handle.fd, folder->handle.name, AT_REMOVEDIR);
        folder_free(folder);
        target_done(parent);
        return code;
    }
    target_hold(parent);
    target_done(folder);
    /* The parent's descriptor holds the lock on a temporary name. */
    if (!*folder->temporary)
        target_done(parent);
    *out = folder;
    return OK;
}

/* ---- Finishing ---- */

static status set_metadata(const struct target_folder *folder)
{
    const int fd = folder->handle.fd;
    if (folder->gets_metadata) {
        const struct restored_file subject = {
            .fd = folder->handle.path_only ? -1 : fd,
            .folder = fd,
            .name = ".",
            .has_foreign_acl = !folder->is_new,
            .foreign_flags = folder->stale_flags,
        };
        return attributes_apply(&subject, folder->entry);
    }
    if (folder->mode_is_widened && fchmod(fd, folder->old_mode) != 0)
        return error_errno(errno, "cannot give it its mode back");
    return OK;
}

static status protect(const struct target_folder *folder)
{
    uint32_t flags = folder->is_unlocked ? folder->old_flags : 0;
    if (folder->gets_metadata && records_flags(folder->entry))
        flags = folder->entry->flags;
    return target_flags_change(folder->handle.fd, flags & FLAGS_PROTECTING, 0);
}

static status replace_old_file(struct target_folder *folder)
{
    const int at = folder->parent->handle.fd;
    TRY(target_status(folder->target));
    TRY(target_sync(folder));
    if (!folder->fs->syncs_whole)
        TRY(target_sync(folder->parent));
    struct lifted_flags lifted;
    bool was_lifted = target_flags_lift(at, final_name(folder), &lifted);
    bool replaced = (unlinkat(at, final_name(folder), 0) == 0 || errno == ENOENT) &&
                    renameat(at, folder->temporary, at, final_name(folder)) == 0;
    if (was_lifted)
        target_flags_put_back(&lifted);
    return replaced ? OK : error_errno(errno, "cannot put a folder in the place of what is there");
}

static status finish_in_use(struct target_folder *folder)
{
    if (set_metadata(folder) != OK)
        target_report(folder, (struct slice){0}, PROBLEM_METADATA);
    if (*folder->temporary)
        TRY(replace_old_file(folder));
    if (protect(folder) != OK)
        target_report(folder, (struct slice){0}, PROBLEM_METADATA);
    if (folder->fs->syncs_whole)
        return OK;
    TRY(target_status(folder->target));
    return target_sync(folder);
}

static void finish(struct target_folder *folder)
{
    struct target *target = folder->target;
    status code = target_use(folder);
    if (code == OK) {
        code = finish_in_use(folder);
        target_done(folder);
    }
    target_fail(target, target_skip(folder, (struct slice){0}, code));
    if (folder->owns_fs && folder->fs->syncs_whole && target_status(target) == OK)
        target_fail(target, target_fs_sync(folder->fs));
    if (!folder->parent)
        target_done(folder);
    folder_fds_remove(target->fds, &folder->handle);
    if (folder->parent && *folder->temporary) {
        temporary_remove(&target->temporaries, folder->parent->handle.fd, folder->temporary);
        target_done(folder->parent);
    }
}

struct target_folder *target_hold(struct target_folder *folder)
{
    atomic_fetch_add(&folder->references, 1);
    return folder;
}

void target_release(struct target_folder *folder)
{
    while (folder && atomic_fetch_sub(&folder->references, 1) == 1) {
        struct target_folder *parent = folder->parent;
        finish(folder);
        folder_free(folder);
        folder = parent;
    }
}
