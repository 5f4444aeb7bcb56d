/* Lists, compares and checks the contents of snapshots, without restoring them.
 *
 * A path starts at the snapshot's top. In a path that is passed in, extra slashes and "." mean
 * nothing, and NULL is the top. A path that is passed out is raw bytes, and has neither.
 *
 * What is lost goes to the observer as PROBLEM_LOST; the call goes on and still returns OK. Only a
 * lost root, or a lost folder on the way to the path asked for, is ERR_CORRUPT. A visitor's failure
 * ends the call and is returned. `observer` may be NULL. */
#pragma once

#include "snapshot/format/entry.h"
#include "snapshot/format/observer.h"
#include "snapshot/history/catalog.h"

typedef status (*entry_visit)(void *context, const char *path, const struct entry *entry);

/* Visits the entries of a folder in name order, or the one entry that is not a folder. */
status snapshot_ls(sherd_store *store, const struct snapshot *snapshot, const char *path,
                   bool recursive, const struct observer *observer, entry_visit visit,
                   void *context);

enum change {
    CHANGE_ADDED,
    CHANGE_REMOVED,
    CHANGE_TYPE,
    CHANGE_CONTENT, /* bytes, symlink target or device number; perhaps metadata too */
    CHANGE_METADATA
};

/* `before` is NULL for what was added, and `after` for what was removed. */
typedef status (*change_visit)(void *context, enum change change, const char *path,
                               const struct entry *before, const struct entry *after);

/* Visits each difference, those below an added or removed folder too. Equal folders are not read.
 * The top is ".". The time at which a stream was stored is no difference. */
status snapshot_diff(sherd_store *store, const struct snapshot *before,
                     const struct snapshot *after, const struct observer *observer,
                     change_visit visit, void *context);

/* Reports each path that a restore would lose, as far as the store knows, and counts them. Reads no
 * file data. Here a lost root is no failure: it is the one lost path ".". */
status snapshot_find_lost(sherd_store *store, const struct snapshot *snapshot,
                          const struct observer *observer, uint64_t *lost);

typedef status (*leaves_visit)(void *context, sherd_batch *addresses);

/* Visits the blocks that hold the bytes of the files at or below a path. */
status snapshot_leaves(sherd_store *store, const struct snapshot *snapshot, const char *path,
                       const struct observer *observer, leaves_visit visit, void *context);
