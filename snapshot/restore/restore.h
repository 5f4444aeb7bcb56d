/* Restores a snapshot into a folder, or writes out one of its files. Paths within a snapshot are as
 * in browse.h. */
#pragma once

#include "base/env.h"
#include "snapshot/format/observer.h"
#include "snapshot/history/catalog.h"

struct restore_options {
    const struct env *env;
    const char *target; /* a folder, made with its parents if missing */

    /* None: everything. One that the snapshot lacks is ERR_MISSING, before anything is written. */
    const char *const *includes;
    size_t include_count;
    struct observer observer;

    bool numeric_owner;         /* ignore the owners' names */
    const char *scratch_folder; /* for the names of a huge folder; NULL keeps them in memory */
};

struct restore_result {
    uint64_t bytes;
    uint64_t files;
    uint64_t folders;
    uint64_t lost;     /* problems of the kind PROBLEM_LOST */
    uint64_t problems; /* of all other kinds */
};

/* Replaces what has the same name in the target, leaves the rest, and follows no symlink there.
 * Lost and skipped paths are reported and counted, and the call still returns OK. It fails with
 * ERR_CORRUPT only if the root is lost. With OK, all that was written is durable. After a failure
 * or a cancellation, no temporary is left. */
status snapshot_restore(sherd_store *store, const struct snapshot *snapshot,
                        const struct restore_options *options, struct restore_result *result);

struct get_options {
    const struct env *env;
    const char *path; /* a regular file; NULL for a snapshot that holds just one */
    int fd;
    struct observer observer;
};

/* Writes one file's bytes. At the first that is lost it stops with ERR_CORRUPT, naming the file.
 * Output that is a file or a block device is synced. */
status snapshot_get(sherd_store *store, const struct snapshot *snapshot,
                    const struct get_options *options);
