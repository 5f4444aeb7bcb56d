#include "cli/frame/path.h"

#include "base/vfs.h"

#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

status path_make_absolute(const char *given, char out[PATH_MAX])
{
    char head[PATH_MAX];
    if (snprintf(head, sizeof head, "%s", given) >= (int)sizeof head || !*given)
        return error_new(ERR_INVALID, "a path has from 1 to %d bytes", PATH_MAX - 1);
    size_t end = strlen(head);
    char resolved[PATH_MAX];
    while (!realpath(end ? head : given[0] == '/' ? "/" : ".", resolved)) {
        if (end == 0)
            return error_new(ERR_IO, "cannot find the current folder");
        while (end > 0 && head[--end] != '/')
            ;
        head[end] = '\0';
    }
    const char *rest = given + end + strspn(given + end, "/");
    TRY(path_join(out, strcmp(resolved, "/") == 0 ? "" : resolved, rest));
    for (end = strlen(out); end > 1 && out[end - 1] == '/';)
        out[--end] = '\0';
    return OK;
}

bool path_lacks_parent(const char *given, char parent[PATH_MAX])
{
    return path_make_absolute(given, parent) == OK && access(dirname(parent), F_OK) != 0;
}
