#include "snapshot/backup/scope.h"

#include "snapshot/format/entry.h"
#include "snapshot/format/path.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/sysmacros.h>

status scope_open(struct scope *scope, sherd_store *store, const struct sources *sources,
                  const struct backup_options *options)
{
    *scope = (struct scope){.sources = sources, .options = options};
    TRY(mounts_open(&scope->mounts));
    return own_folders_find(&scope->own_folders, store, options->cache_folder);
}

void scope_close(struct scope *scope)
{
    mounts_close(&scope->mounts);
    free(scope->own_folders.items);
}

static struct stat stat_of(const struct statx *info)
{
    return (struct stat){
        .st_dev = makedev(info->stx_dev_major, info->stx_dev_minor),
        .st_ino = info->stx_ino,
        .st_mode = info->stx_mode,
        .st_nlink = info->stx_nlink,
        .st_uid = info->stx_uid,
        .st_gid = info->stx_gid,
        .st_rdev = makedev(info->stx_rdev_major, info->stx_rdev_minor),
        .st_size = (off_t)info->stx_size,
        .st_mtim = {info->stx_mtime.tv_sec, info->stx_mtime.tv_nsec},
        .st_ctim = {info->stx_ctime.tv_sec, info->stx_ctime.tv_nsec},
    };
}

/* Nothing that the user named is left out, and a link is followed. */
static status find_named(const struct scope *scope, int fd, const char *name, const char *path,
                         struct scope_result *out)
{
    struct source *source = sources_find(scope->sources, path);
    ASSERT(source);
    if (fstatat(fd, name, &out->info, 0) != 0)
        return error_errno(errno, "cannot stat");
    if (own_folders_have(&scope->own_folders, &out->info))
        return error_new(ERR_INVALID, "it holds the store or its cache");
    out->is_wanted = out->scope.whole = true;
    out->scope.source = source;
    out->scope.device = out->info.st_dev;
    for (size_t i = 0; i < source->spellings.offsets.count; i++)
        TRY(excludes_add_spelling(scope->options->excludes, name_list_at(&source->spellings, i),
                                  &out->scope.excludes));
    return OK;
}

status scope_find_top(struct scope *scope, struct scope_result *out)
{
    const struct sources *sources = scope->sources;
    *out = (struct scope_result){.is_wanted = true, .scope.selection = &sources->selection};
    TRY(excludes_start(scope->options->excludes, sources->top, &out->scope.excludes));
    if (!sources->selection.whole)
        return OK;
    TRY(find_named(scope, AT_FDCWD, sources->top, sources->top, out));
    return excludes_check_top(scope->options->excludes, sources->top, &out->scope.excludes);
}

/* One name that is being looked at. */
struct scope_candidate {
    const struct scope_folder *folder;
    int fd;
    const char *name, *path;
    struct exclusion exclusion;
};

static status check_mount(struct scope *scope, const struct scope_candidate *candidate,
                          const struct statx *info, bool *left_out)
{
    const struct backup_options *options = scope->options;
    struct statx folder;
    enum crossing crossing;
    if (statx(candidate->fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &folder) != 0)
        return error_errno(errno, "cannot stat its folder");
    TRY(mounts_crossing(&scope->mounts, &folder, info, &crossing));
    *left_out =
        crossing == CROSSING_SHERD || (crossing == CROSSING_OTHER && options->one_file_system);
    if (!*left_out || !options->mount_left_out)
        return OK;
    return options->mount_left_out(options->mount_context, candidate->path,
                                   crossing == CROSSING_SHERD);
}

static status judge(struct scope *scope, const struct scope_candidate *candidate,
                    const struct statx *info, struct scope_result *out)
{
    const struct exclusion *exclusion = &candidate->exclusion;
    struct scope_folder *found = &out->scope;
    out->info = stat_of(info);
    if (!S_ISDIR(info->stx_mode)) {
        out->is_wanted = !exclusion->drops_file;
        return OK;
    }
    found->device = out->info.st_dev;
    found->is_mount = mounts_is_top(info);
    found->whole =
        candidate->folder->whole && (!exclusion->drops_folder || exclusion->searches_folder);
    found->is_only_searched = exclusion->drops_folder && !found->selection;
    out->is_wanted =
        (found->whole || found->selection) && !own_folders_have(&scope->own_folders, &out->info);
    bool left_out = false;
    if (out->is_wanted && found->whole &&
        (found->is_mount || found->device != candidate->folder->device))
        TRY(check_mount(scope, candidate, info, &left_out));
    found->whole &= !left_out;
    return OK;
}

static status look(struct scope *scope, const struct scope_candidate *candidate,
                   struct scope_result *out)
{
    struct statx info;
    /* A mount is first judged without a stat, which on a dead one may never return. */
    if (mounts_have_name(&scope->mounts, candidate->name) &&
        mounts_peek(candidate->fd, candidate->name, &info) == 0 && mounts_is_top(&info)) {
        TRY(judge(scope, candidate, &info, out));
        if (!out->is_wanted || (S_ISDIR(info.stx_mode) && !out->scope.whole))
            return OK;
    }
    if (statx(candidate->fd, candidate->name, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT,
              STATX_BASIC_STATS, &info) == 0)
        return judge(scope, candidate, &info, out);
    /* Something excluded, such as a build folder, is free to vanish. */
    if (errno == ENOENT && candidate->exclusion.drops_folder && !out->scope.selection)
        return OK;
    return error_errno(errno, "cannot stat");
}

status scope_find(struct scope *scope, const struct scope_folder *folder, int fd, const char *name,
                  const struct buffer *path, struct scope_result *out)
{
    const struct selection *selection = selection_child(folder->selection, text_slice(name));
    *out = (struct scope_result){.scope.selection = selection};
    struct scope_candidate candidate = {
        .folder = folder, .fd = fd, .name = name, .path = path_text(path)};
    const struct exclusion *exclusion = &candidate.exclusion;
    TRY(excludes_step(scope->options->excludes, &folder->excludes, name, &out->scope.excludes,
                      &candidate.exclusion));
    if (!selection && exclusion->drops_file && exclusion->drops_folder &&
        !exclusion->searches_folder)
        return OK;
    if (strlen(name) > ENTRY_MAX_NAME_BYTES || path->size > TREE_MAX_PATH_BYTES)
        return error_new(ERR_INVALID, "its name or path is too long");
    return selection && selection->whole ? find_named(scope, fd, name, candidate.path, out)
                                         : look(scope, &candidate, out);
}
