#include "base/vfs.h"

#include <stdio.h>
#include <string.h>

status path_join(char out[PATH_MAX], const char *folder, const char *name)
{
    if (snprintf(out, PATH_MAX, "%s/%s", folder, name) >= PATH_MAX)
        return error_new(ERR_INVALID, "a path is longer than %d bytes: %s", PATH_MAX - 1, folder);
    return OK;
}

const char *path_below(const char *path, const char *folder)
{
    size_t length = strlen(folder);
    return strncmp(path, folder, length) == 0 && path[length] == '/' ? path + length + 1 : NULL;
}

status vfs_read_file(const struct vfs *vfs, const char *path, size_t max_bytes, struct buffer *out)
{
    return vfs_read_file_as(vfs, path, OPEN_READ, max_bytes, out);
}

status vfs_read_file_as(const struct vfs *vfs, const char *path, enum open_mode mode,
                        size_t max_bytes, struct buffer *out)
{
    struct file *file;
    TRY(vfs->open(vfs, path, mode, &file));
    uint64_t size;
    status code = file->ops->size(file, &size);
    if (code == OK && size > max_bytes)
        code = error_new(ERR_CORRUPT, "%s is larger than %zu bytes", path, max_bytes);
    if (code == OK) {
        uint8_t *contents = buffer_extend(out, size);
        code = contents ? file->ops->read(file, contents, size, 0) : error_memory();
    }
    file_close(file);
    return code;
}

status vfs_replace_file(const struct vfs *vfs, const char *folder, const char *name,
                        struct slice contents)
{
    char path[PATH_MAX], draft[PATH_MAX], draft_name[NAME_MAX];
    (void)snprintf(draft_name, sizeof draft_name, "%s.new", name);
    TRY(path_join(path, folder, name));
    TRY(path_join(draft, folder, draft_name));

    struct file *file;
    TRY(vfs->open(vfs, draft, OPEN_REPLACE, &file));
    status code = file->ops->write(file, contents.data, contents.size, 0);
    if (code == OK)
        code = file->ops->sync(file);
    file_close(file);
    if (code == OK)
        code = vfs->rename(vfs, draft, path);
    if (code != OK) {
        struct error cause = {0};
        error_keep(&cause, code);
        (void)vfs->remove(vfs, draft);
        return error_raise(&cause);
    }
    return vfs->sync_folder(vfs, folder);
}

status vfs_make_folders(const struct vfs *vfs, const char *path)
{
    char folder[PATH_MAX], parent[PATH_MAX];
    size_t length = strlen(path);
    if (length == 0 || length >= PATH_MAX)
        return error_new(ERR_INVALID, "a folder's path must have 1 to %d bytes", PATH_MAX - 1);
    (void)snprintf(parent, sizeof parent, "%s", path[0] == '/' ? "/" : ".");
    for (size_t end = 1; end <= length; end++) {
        if (end < length && path[end] != '/')
            continue;
        (void)snprintf(folder, sizeof folder, "%.*s", (int)end, path);
        status code = vfs->make_folder(vfs, folder);
        if (code != OK && code != ERR_EXISTS)
            return code;
        /* A folder that exists may be from a try that ended before its sync. Its parent may also be
         * one that we are not allowed to sync, such as the root of an automount. */
        status synced = vfs->sync_folder(vfs, parent);
        if (synced != OK && !(code == ERR_EXISTS && synced == ERR_REFUSED))
            return synced;
        memcpy(parent, folder, end + 1);
    }
    return OK;
}
