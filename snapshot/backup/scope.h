/* Decides what belongs in a backup: the named paths and everything below them, except what is
 * excluded, what is mounted from elsewhere, and Sherd's own folders. It never touches a file system
 * that is left out, since that may hang. */
#pragma once

#include "snapshot/backup/backup.h"
#include "snapshot/os/mounts.h"
#include "snapshot/os/own_folders.h"
#include "snapshot/source/sources.h"

struct scope {
    const struct sources *sources;
    const struct backup_options *options;
    struct mounts mounts;
    struct own_folders own_folders;
};

/* The caller closes the scope, after a failure too. */
status scope_open(struct scope *scope, sherd_store *store, const struct sources *sources,
                  const struct backup_options *options);
void scope_close(struct scope *scope);

/* What is wanted of a folder. */
struct scope_folder {
    struct source *source;             /* NULL unless the user named it */
    const struct selection *selection; /* NULL if nothing in or below it was named */
    bool whole;                        /* false if only what was named is wanted */
    bool is_only_searched;             /* it is excluded, unless something below it is kept */
    bool is_mount;
    dev_t device;
    struct exclude_state excludes;
};

struct scope_result {
    bool is_wanted;
    struct stat info;          /* of what a named link leads to */
    struct scope_folder scope; /* the caller closes its `excludes`, after a failure too */
};

status scope_find_top(struct scope *scope, struct scope_result *out);

/* Looks at a name in the folder that is open as `fd`. `path` is the name's own, and absolute. A
 * failure means that something wanted cannot be saved. */
status scope_find(struct scope *scope, const struct scope_folder *folder, int fd, const char *name,
                  const struct buffer *path, struct scope_result *out);
