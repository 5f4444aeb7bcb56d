#include "snapshot/exclude.h"

#include "snapshot/entry.h"
#include "snapshot/path.h"

#include <fnmatch.h>
#include <stdlib.h>

struct pattern {
    bool from_top, from_root; /* neither: it may start at any depth */
    bool folders_only;
    struct ARRAY_OF(char *) names;
};

struct excludes ARRAY_OF(struct pattern);

struct excludes *excludes_new(void)
{
    return calloc(1, sizeof(struct excludes));
}

static void pattern_close(struct pattern *pattern)
{
    for (size_t i = 0; i < pattern->names.count; i++)
        free(pattern->names.items[i]);
    free(pattern->names.items);
}

void excludes_free(struct excludes *excludes)
{
    if (!excludes)
        return;
    for (size_t i = 0; i < excludes->count; i++)
        pattern_close(&excludes->items[i]);
    free(excludes->items);
    free(excludes);
}

static status pattern_parse(struct pattern *pattern, const char *text)
{
    const char *rest = text;
    for (struct slice name; path_take_name(&rest, &name);) {
        TRY(ARRAY_RESERVE(&pattern->names, 1));
        char *copy = strndup((const char *)name.data, name.size);
        if (!copy)
            return error_memory();
        pattern->names.items[pattern->names.count++] = copy;
    }
    if (pattern->names.count == 0)
        return error_new(ERR_INVALID, "the pattern '%s' names nothing", text);
    pattern->from_root = text[0] == '/';
    pattern->from_top = pattern->from_root || strncmp(text, "./", 2) == 0;
    pattern->folders_only = rest[-1] == '/';
    return OK;
}

status excludes_add(struct excludes *excludes, const char *pattern)
{
    struct pattern parsed = {0};
    status code = pattern_parse(&parsed, pattern);
    if (code == OK)
        code = ARRAY_PUSH(excludes, parsed);
    if (code != OK)
        pattern_close(&parsed);
    return code;
}

/* Where the name before `end` starts. */
static size_t name_start(const char *path, size_t end)
{
    const char *slash = memrchr(path, '/', end);
    return slash ? (size_t)(slash - path) + 1 : 0;
}

/* Where the path ends without its last name. */
static size_t drop_name(const char *path, size_t end)
{
    size_t start = name_start(path, end);
    return start ? start - 1 : 0;
}

static bool last_name_matches(const char *glob, const char *path, size_t end)
{
    char name[ENTRY_MAX_NAME_BYTES + 1];
    size_t start = name_start(path, end), size = end - start;
    if (size == 0 || size >= sizeof name)
        return false;
    memcpy(name, path + start, size);
    name[size] = '\0';
    return fnmatch(glob, name, 0) == 0;
}

/* Matches from the last name backwards. Only the latest `**` is ever given more names, which is
 * enough, and keeps the time polynomial. */
static bool pattern_matches(const struct pattern *pattern, const char *path)
{
    size_t left = pattern->names.count, end = strlen(path), retry_left = 0, retry_end = 0;
    while (left || (end && pattern->from_top)) {
        if (left && strcmp(pattern->names.items[left - 1], "**") == 0) {
            /* A last `**` means what a folder holds, and not the folder. */
            if (left == pattern->names.count)
                end = drop_name(path, end);
            retry_left = --left;
            retry_end = end;
        } else if (left && last_name_matches(pattern->names.items[left - 1], path, end)) {
            left--;
            end = drop_name(path, end);
        } else if (retry_end) {
            left = retry_left;
            end = retry_end = drop_name(path, retry_end);
        } else {
            return false;
        }
    }
    return true;
}

bool excludes_match(const struct excludes *excludes, const char *path, size_t top_bytes,
                    bool is_folder)
{
    for (size_t i = 0; i < excludes->count; i++) {
        const struct pattern *pattern = &excludes->items[i];
        if (pattern->folders_only && !is_folder)
            continue;
        if (pattern_matches(pattern, path + top_bytes) ||
            (pattern->from_root && pattern_matches(pattern, path)))
            return true;
    }
    return false;
}
