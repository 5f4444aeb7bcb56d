#include "snapshot/source/sources.h"

#include "snapshot/format/path.h"
#include "snapshot/os/posix.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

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

/* A stream may never end, and only `put` can tell whether its producer failed. */
static status check_has_contents(const char *path, const struct stat *info)
{
    if (S_ISDIR(info->st_mode) || S_ISREG(info->st_mode))
        return OK;
    if (!S_ISBLK(info->st_mode))
        return error_new(ERR_INVALID, "%s is a %s; 'sherd put' saves a stream", path,
                         S_ISFIFO(info->st_mode)  ? "pipe"
                         : S_ISCHR(info->st_mode) ? "character device"
                                                  : "socket");
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    off_t size = fd < 0 ? -1 : lseek(fd, 0, SEEK_END);
    posix_close(fd);
    if (size < 0)
        return error_errno(errno, "%s", path);
    return size ? OK : error_new(ERR_INVALID, "%s is a device with nothing in it", path);
}

/* As it was typed, by its real path, and from the current folder as the shell names that. */
static status add_spellings(struct source *source, const char *typed)
{
    TRY(name_list_add(&source->spellings, typed));
    TRY(name_list_add(&source->spellings, source->path));
    char *real = source->is_link ? realpath(typed, NULL) : NULL;
    status code = real ? name_list_add(&source->spellings, real) : OK;
    free(real);
    char *current = *typed != '/' && !strstr(typed, "..") ? get_current_dir_name() : NULL;
    SCOPED_BUFFER whole = {0};
    if (code == OK && current) {
        buffer_print(&whole, "%s/%s", current, typed);
        buffer_put_u8(&whole, '\0');
        code = whole.failed ? error_memory() : name_list_add(&source->spellings, path_text(&whole));
    }
    free(current);
    return code;
}

static status add_named(struct sources *sources, const char *path)
{
    struct stat info, own;
    if (stat(path, &info) != 0) {
        bool dangles = errno == ENOENT && lstat(path, &own) == 0;
        return dangles ? error_new(ERR_MISSING, "%s is a link that leads nowhere", path)
                       : error_errno(errno, "%s", path);
    }
    TRY(check_has_contents(path, &info));
    TRY(ARRAY_PUSH(&sources->named, (struct source){0}));
    struct source *source = &sources->named.items[sources->named.count - 1];
    struct buffer resolved = {0};
    char *copy = strdup(path);
    status code = copy ? resolve_parent(copy, &resolved) : error_memory();
    free(copy);
    source->path = (char *)resolved.data;
    TRY(code);
    if (lstat(source->path, &own) != 0)
        return error_errno(errno, "%s", path);
    source->is_link = S_ISLNK(own.st_mode);
    return S_ISDIR(info.st_mode) ? add_spellings(source, path) : OK;
}

static void source_close(struct source *source)
{
    free(source->path);
    name_list_close(&source->spellings);
}

/* Joins the spellings of a path that was named twice. */
static status sort_named(struct sources *sources)
{
    struct source *named = sources->named.items;
    qsort(named, sources->named.count, sizeof *named, compare_sources);
    size_t kept = 1;
    status code = OK;
    for (size_t i = 1; i < sources->named.count; i++) {
        if (compare_sources(&named[kept - 1], &named[i]) != 0) {
            named[kept++] = named[i];
            continue;
        }
        for (size_t j = 0; code == OK && j < named[i].spellings.offsets.count; j++)
            code = name_list_add(&named[kept - 1].spellings, name_list_at(&named[i].spellings, j));
        source_close(&named[i]);
    }
    sources->named.count = kept;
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

/* For the folder `a`, the pattern `./a/b` means its `b`, unless the top holds an `a` too. */
static status add_dotted_spellings(struct source *source, const char *top, struct buffer *scratch)
{
    for (size_t i = source->spellings.offsets.count; i-- > 0;) {
        const char *typed = name_list_at(&source->spellings, i), *rest = typed;
        struct slice first;
        struct stat info;
        if (*typed == '/' || !path_take_name(&rest, &first))
            continue;
        TRY(path_set(scratch, 0, text_slice(top)));
        TRY(path_set(scratch, scratch->size, first));
        if (lstat(path_text(scratch), &info) == 0)
            continue;
        TRY(path_set(scratch, 0, text_slice(".")));
        TRY(path_set(scratch, scratch->size, text_slice(typed)));
        TRY(name_list_add(&source->spellings, path_text(scratch)));
    }
    return OK;
}

status sources_resolve(struct sources *sources, const char *const *paths, size_t count)
{
    if (count == 0)
        return error_new(ERR_INVALID, "there is no path to back up");
    status code = OK;
    for (size_t i = 0; code == OK && i < count; i++)
        code = add_named(sources, paths[i]);
    if (code == OK)
        code = sort_named(sources);
    if (code == OK)
        code = select_named(sources);
    SCOPED_BUFFER scratch = {0};
    for (size_t i = 0; code == OK && i < sources->named.count; i++)
        code = add_dotted_spellings(&sources->named.items[i], sources->top, &scratch);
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
        source_close(&sources->named.items[i]);
    free(sources->named.items);
    free(sources->top);
    selection_close(&sources->selection);
    buffer_free(&sources->identity);
}
