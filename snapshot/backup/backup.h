/* Makes a snapshot of files and folders, or of one stream. Each call opens its own job. On success
 * the snapshot is durable, and on failure there is none. */
#pragma once

#include "base/env.h"
#include "snapshot/format/observer.h"
#include "snapshot/history/snapshot_writer.h"
#include "snapshot/source/exclude.h"

struct backup_options {
    const struct env *env;
    const char *name;
    unsigned redundancy;  /* 0: the store's default */
    int64_t retain_until; /* seconds since 1970; 0 for no lock */
    int64_t time_ns;      /* for a copy of an older backup; 0 for now */
    int compression;

    /* One folder gives a snapshot of its contents. Other paths keep their places under their common
     * parent. A path given here is never excluded, and one that does not exist fails the backup. */
    const char *const *paths;
    size_t path_count;
    const struct excludes *excludes; /* may be NULL */
    bool one_file_system;
    bool reread;              /* trusts nothing in the cache */
    bool allow_hidden_xattrs; /* no problem is reported if trusted.* xattrs cannot be seen */
    bool is_default_name; /* the user gave none, so it must not be that of other paths or hosts */
    bool allow_empty;     /* saves a path that is empty where the series last had data */
    bool locality;        /* keeps each folder's blocks together in the key space */

    /* Sherd's own cache folder, such as ~/.cache/sherd. It is made if missing, and is left out of
     * the backup, as the store's folders are. With NULL, every file is read. */
    const char *cache_folder;
    struct observer observer;

    /* May be NULL. Told the absolute path of each mount that is left out, again in a second try. */
    status (*mount_left_out)(void *context, const char *path, bool is_own);
    void *mount_context;
};

status snapshot_backup(sherd_store *store, const struct backup_options *options,
                       struct backup_result *result);

struct put_options {
    const struct env *env;
    const char *name;
    unsigned redundancy;
    int64_t retain_until;
    int64_t time_ns;
    int compression;
    const char *cache_folder; /* with NULL, no block is stored as a delta */
    int fd;                   /* read from its position to its end, and left open */
    const char *path;         /* of that file, for the record; may be NULL */
    bool allow_empty;         /* saves an empty stream although the series last had data */

    /* May be NULL. Called once the input has ended; a failure is returned and commits nothing. */
    status (*confirm)(void *context);
    void *confirm_context;
    struct observer observer;
};

status snapshot_put(sherd_store *store, const struct put_options *options,
                    struct backup_result *result);
