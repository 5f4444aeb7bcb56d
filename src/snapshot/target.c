#include "snapshot/target.h"

#include "snapshot/attributes.h"
#include "snapshot/entry_codec.h"
#include "snapshot/path.h"
#include "snapshot/posix.h"
#include "snapshot/xattr.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define FOLDER_FLAGS (O_RDONLY | O_DIRECTORY | O_CLOEXEC)

static struct target_folder *folder_new(const struct entry *entry, struct reporter *reporter)
{
    struct target_folder *folder = calloc(1, sizeof *folder);
    struct entry *clone = entry_clone(entry);
    if (!folder || !clone) {
        free(folder);
        free(clone);
        return NULL;
    }
    atomic_init(&folder->references, 1);
    folder->reporter = reporter;
    folder->entry = clone;
    folder->fd = -1;
    return folder;
}

static void folder_free(struct target_folder *folder)
{
    posix_close(folder->fd);
    free(folder->entry);
    free(folder);
}

/* A folder that an earlier restore left read-only is opened up until its mode is set again. */
static void adopt_existing(struct target_folder *folder)
{
    struct stat info;
    folder->has_old_acl = true;
    folder->passes_acl_on = xattrs_have_default_acl(folder->fd);
    if (folder->gets_metadata && fstat(folder->fd, &info) == 0 && (info.st_mode & 0700) != 0700)
        (void)fchmod(folder->fd, (info.st_mode & 07777) | 0700);
}

status target_open_top(const char *path, const struct entry *entry, bool whole,
                       struct reporter *reporter, struct target_folder **out)
{
    struct target_folder *folder = folder_new(entry, reporter);
    if (!folder)
        return error_memory();
    folder->fd = open(path, FOLDER_FLAGS);
    bool missing = folder->fd < 0 && errno == ENOENT;
    if (missing && posix_make_folders(path, 0777) == 0)
        folder->fd = open(path, FOLDER_FLAGS);
    if (folder->fd < 0) {
        status code = error_errno(errno, "cannot restore into %s", path);
        folder_free(folder);
        return code;
    }
    folder->gets_metadata = whole || missing;
    folder->is_new = missing && fchmod(folder->fd, 0700) == 0;
    adopt_existing(folder);
    *out = folder;
    return OK;
}

/* Anything else that has the name, a symlink above all, is removed. */
static status make_or_open(struct target_folder *folder, int parent)
{
    const char *name = (const char *)folder->entry->name.data;
    folder->is_new = mkdirat(parent, name, 0700) == 0;
    if (!folder->is_new && errno != EEXIST)
        return error_errno(errno, "cannot make the folder");
    folder->fd = openat(parent, name, FOLDER_FLAGS | O_NOFOLLOW);
    if (folder->fd < 0 && (errno == ENOTDIR || errno == ELOOP)) {
        if (unlinkat(parent, name, 0) != 0 || mkdirat(parent, name, 0700) != 0)
            return error_errno(errno, "cannot put a folder in the place of what is there");
        folder->is_new = true;
        folder->fd = openat(parent, name, FOLDER_FLAGS | O_NOFOLLOW);
    }
    return folder->fd >= 0 ? OK : error_errno(errno, "cannot open the folder");
}

status target_open(struct target_folder *parent, const struct entry *entry, bool whole,
                   struct target_folder **out)
{
    struct target_folder *folder = folder_new(entry, parent->reporter);
    if (!folder)
        return error_memory();
    status code = make_or_open(folder, parent->fd);
    if (code != OK) {
        folder_free(folder);
        return code;
    }
    folder->parent = target_hold(parent);
    folder->gets_metadata = whole || folder->is_new;
    if (!folder->is_new)
        adopt_existing(folder);
    else if (parent->passes_acl_on)
        xattrs_remove_acls((struct xattr_file){.fd = folder->fd});
    *out = folder;
    return OK;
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
        struct subject subject = {.fd = folder->fd, .has_foreign_acl = folder->has_old_acl};
        if (folder->gets_metadata && attributes_apply(&subject, folder->entry) != OK)
            target_report(folder, (struct slice){0}, PROBLEM_METADATA);
        folder_free(folder);
        folder = parent;
    }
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
    struct buffer path = {0};
    bool named = target_path(folder, name, &path) == OK;
    reporter_problem(folder->reporter, problem, named ? path_text(&path) : "?");
    buffer_free(&path);
}

status target_skip(const struct target_folder *folder, struct slice name, status code)
{
    if (code == ERR_FULL)
        return error_wrap(code, "cannot restore %.*s", (int)name.size, (const char *)name.data);
    if (code == OK || code == ERR_MEMORY || code == ERR_CANCELLED)
        return code;
    target_report(folder, name, PROBLEM_SKIPPED);
    return OK;
}
