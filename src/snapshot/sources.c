#include "snapshot/sources.h"

#include "snapshot/listing.h"
#include "snapshot/path.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

/* Resolves all of a path but its last name. */
static status resolve_parent(const char *path, struct buffer *out)
{
    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    char *parent = slash ? strndup(path, (size_t)(name - path)) : strdup(".");
    char *real = parent ? realpath(parent, NULL) : NULL;
    status code = real ? path_set(out, 0, text_slice(real)) : error_errno(errno, "%s", path);
    free(parent);
    free(real);
    return code == OK ? path_set(out, out->size, text_slice(name)) : code;
}

static status resolve(const char *path, bool alone, struct buffer *out, bool *is_folder)
{
    struct stat info;
    if (lstat(path, &info) != 0)
        return error_errno(errno, "%s", path);
    *is_folder =
        S_ISDIR(info.st_mode) || (alone && stat(path, &info) == 0 && S_ISDIR(info.st_mode));
    if (!*is_folder)
        return resolve_parent(path, out);
    char *real = realpath(path, NULL);
    status code = real ? path_set(out, 0, text_slice(real)) : error_errno(errno, "%s", path);
    free(real);
    return code;
}

/* Shortens `top` to the deepest folder that it shares with `folder`. Both are absolute. */
static void keep_common(char *top, const char *folder)
{
    size_t common = 1;
    for (size_t i = 1;; i++) {
        if (strchr("/", top[i]) && strchr("/", folder[i])) /* a slash or the end, in both */
            common = i;
        if (top[i] != folder[i] || top[i] == '\0')
            break;
    }
    top[common] = '\0';
}

static status add_path(struct sources *sources, const char *path, bool alone, struct buffer *real,
                       struct listing *all)
{
    bool is_folder = false;
    TRY(resolve(path, alone, real, &is_folder));
    TRY(listing_add(all, path_text(real)));
    char *folder = (char *)real->data;
    if (!is_folder) {
        char *slash = strrchr(folder, '/');
        slash[slash == folder] = '\0';
    }
    if (sources->top)
        keep_common(sources->top, folder);
    else
        sources->top = strdup(folder);
    return sources->top ? OK : error_memory();
}

status sources_resolve(struct sources *sources, const char *const *paths, size_t count)
{
    if (count == 0)
        return error_new(ERR_INVALID, "there is no path to back up");
    struct listing all = {0};
    struct buffer real = {0};
    status code = OK;
    for (size_t i = 0; code == OK && i < count; i++)
        code = add_path(sources, paths[i], count == 1, &real, &all);
    if (code == OK)
        listing_sort(&all);
    else
        error_prefix("cannot back up");
    for (size_t i = 0; code == OK && i < all.offsets.count; i++) {
        const char *path = listing_name(&all, i);
        buffer_put_sized(&sources->identity, path, strlen(path));
        code = selection_add(&sources->selection, path + strlen(sources->top));
    }
    buffer_free(&real);
    listing_close(&all);
    return code == OK ? buffer_status(&sources->identity) : code;
}

void sources_close(struct sources *sources)
{
    free(sources->top);
    selection_close(&sources->selection);
    buffer_free(&sources->identity);
}
