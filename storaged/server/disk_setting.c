#include "storaged/server/disk_setting.h"

#include "base/text/units.h"
#include "base/text/user_path.h"

#include <stdlib.h>
#include <string.h>

enum {
    LEAST_CAPACITY_BYTES = 8 << 20
};

static status resolve_path(const char *spec, size_t length, const char **out)
{
    char *typed = strndup(spec, length), expanded[PATH_MAX];
    if (!typed)
        return error_memory();
    const char *path = typed;
    status code = user_path_resolve(PATH_FOLDER, &path, expanded);
    if (code == OK && !(*out = strdup(path)))
        code = error_memory();
    free(typed);
    return code;
}

status disk_settings_add(struct disk_settings *disks, const char *spec)
{
    struct disk_setting disk = {0};
    const char *equals = strrchr(spec, '=');
    size_t length = strlen(spec);
    /* An equals sign with a slash after it is part of the path. */
    if (equals && !strchr(equals, '/')) {
        TRY(size_parse(equals + 1, &disk.capacity_bytes));
        for (length = (size_t)(equals - spec); length > 0 && spec[length - 1] == ' ';)
            length--;
        if (length == 0)
            return error_new(ERR_INVALID, "it needs a folder before the capacity");
        if (disk.capacity_bytes < LEAST_CAPACITY_BYTES)
            return error_new(
                ERR_INVALID,
                "a capacity of %s is too small: the least is %s; give a unit, as in 500G",
                size_format(disk.capacity_bytes).text, size_format(LEAST_CAPACITY_BYTES).text);
    }
    TRY(ARRAY_RESERVE(disks, 1));
    TRY(resolve_path(spec, length, &disk.path));
    disks->items[disks->count++] = disk;
    return OK;
}

void disk_settings_free(struct disk_settings *disks)
{
    for (size_t i = 0; i < disks->count; i++)
        free((char *)disks->items[i].path);
    free(disks->items);
}
