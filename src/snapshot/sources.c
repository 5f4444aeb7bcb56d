#include "snapshot/sources.h"

#include "snapshot/path.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

/* `link/` and `link/.` are spellings of `link`. */
static void trim_end(char *path)
{
    size_t size = strlen(path);
    while (size > 1 && (path[size - 1] == '/' || (path[size - 1] == '.' && path[size - 2] == '/')))
        path[--size] = '\0';
}

/* Resolves all of a path but its last name. Changes `path`. */
static status resolve_parent(char *path, struct buffer *out)
{
    trim_end(path);
    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        name += strlen(name);
    char *parent = name > path ? strndup(path, (size_t)(name - path)) : strdup(".");
    char *real = parent ? realpath(parent, NULL) : NULL;
    status code = real ? path_set(out, 0, text_slice(real)) : error_errno(errno, "%s", path);
    free(parent);
    free(real);
    return code == OK ? path_set(out, out->size, text_slice(name)) : code;
}

static int compare_sources(const void *a, const void *b)
{
    return strcmp(((const struct source *)a)->path, ((const struct source *)b)->path);
}

static status add_named(struct sources *sources, const char *path)
{
    struct stat info;
    if (stat(path, &info) != 0)
        return error_errno(errno, "%s", path);
    struct buffer resolved = {0};
    char *copy = strdup(path);
    status code = copy ? resolve_parent(copy, &resolved) : error_memory();
    free(copy);
    if (code == OK)
        code = ARRAY_PUSH(&sources->named, (struct source){.path = (char *)resolved.data});
    if (code != OK)
        buffer_free(&resolved);
    return code;
}

static void sort_named(struct sources *sources)
{
    struct source *named = sources->named.items;
    qsort(named, sources->named.count, sizeof *named, compare_sources);
    size_t kept = 1;
    for (size_t i = 1; i < sources->named.count; i++) {
        if (compare_sources(&named[kept - 1], &named[i]) == 0)
            free(named[i].path);
        else
            named[kept++] = named[i];
    }
    sources->named.count = kept;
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

/* Makes the top hold this path, or be it. */
static status widen_top(struct sources *sources, const char *path)
{
    struct stat info;
    if (lstat(path, &info) != 0)
        return error_errno(errno, "%s", path);
    const char *slash = strrchr(path, '/');
    char *folder =
        S_ISDIR(info.st_mode) ? strdup(path) : strndup(path, MAX((size_t)(slash - path), 1));
    if (!folder)
        return error_memory();
    if (sources->top) {
        keep_common(sources->top, folder);
        free(folder);
    } else {
        sources->top = folder;
    }
    return OK;
}

static status select_named(struct sources *sources)
{
    const struct source *named = sources->named.items;
    struct stat info;
    if (sources->named.count == 1 && stat(named->path, &info) == 0 && S_ISDIR(info.st_mode)) {
        sources->top = realpath(named->path, NULL);
        sources->selection.whole = true;
        return sources->top ? OK : error_errno(errno, "%s", named->path);
    }
    for (size_t i = 0; i < sources->named.count; i++)
        TRY(widen_top(sources, named[i].path));
    for (size_t i = 0; i < sources->named.count; i++)
        TRY(selection_add(&sources->selection, named[i].path + strlen(sources->top)));
    return OK;
}

status sources_resolve(struct sources *sources, const char *const *paths, size_t count)
{
    if (count == 0)
        return error_new(ERR_INVALID, "there is no path to back up");
    status code = OK;
    for (size_t i = 0; code == OK && i < count; i++)
        code = add_named(sources, paths[i]);
    if (code == OK) {
        sort_named(sources);
        code = select_named(sources);
    }
    if (code != OK)
        return error_wrap(code, "cannot back up");
    for (size_t i = 0; i < sources->named.count; i++) {
        const char *path = sources->named.items[i].path;
        buffer_put_sized(&sources->identity, path, strlen(path));
    }
    return buffer_status(&sources->identity);
}

struct source *sources_find(const struct sources *sources, const char *path)
{
    /* It may be a link to the top. Any other path starts with it, and so sorts after it. */
    if (sources->selection.whole && strcmp(path, sources->top) == 0)
        return sources->named.items;
    return bsearch(&(struct source){.path = (char *)path}, sources->named.items,
                   sources->named.count, sizeof(struct source), compare_sources);
}

void sources_close(struct sources *sources)
{
    for (size_t i = 0; i < sources->named.count; i++)
        free(sources->named.items[i].path);
    free(sources->named.items);
    free(sources->top);
    selection_close(&sources->selection);
    buffer_free(&sources->identity);
}
