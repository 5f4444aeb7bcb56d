/* Describes one file system that a restore writes to: what it can be relied on for, and how it is
 * synced. Threads may share it. */
#pragma once

#include "base/env.h"

#include <stdatomic.h>

struct target_fs {
    /* One syncfs makes all of it durable, and reports every failed write. Otherwise the caller
     * syncs each file and each folder. */
    bool syncs_whole;
    bool exact_names; /* different bytes are different names, unless a folder folds case */
    bool stable_inodes;
    uint64_t synced_for_batch; /* belongs to the publisher */

    int fd;
    struct monitor *monitor; /* held during a sync; guards `error` */
    struct error error;
    atomic_uint_fast64_t unsynced_bytes;
    atomic_bool writing_back;
};

/* Call it before anything is written there: earlier errors may go unseen. `folder` is borrowed. The
 * caller frees `*out`, after a failure too. */
status target_fs_new(const struct env *env, int folder, struct target_fs **out);
void target_fs_free(struct target_fs *fs);

/* Only if it `syncs_whole`. After one failure every call fails, since Linux reports a lost write
 * once and then takes the pages for clean. */
status target_fs_sync(struct target_fs *fs);

/* Counts a write, and syncs when much has gathered, so that the last sync is short. A failure shows
 * in the next target_fs_sync. */
void target_fs_wrote(struct target_fs *fs, uint64_t bytes);
