/* The target is the folder tree that a restore writes into. This module holds the state of it that
 * the restore's threads share.
 *
 * Everything is made by one name relative to its folder's descriptor, so no symlink is ever
 * followed. target_folder.h opens and finishes the folders. */
#pragma once

#include "snapshot/format/entry.h"
#include "snapshot/format/reporter.h"
#include "snapshot/os/folder_fds.h"
#include "snapshot/restore/target_fs.h"
#include "snapshot/restore/temporary.h"

#include "base/buffer.h"

struct target {
    const struct env *env;
    struct reporter *reporter;
    uid_t user;
    bool has_proc;     /* without /proc, a nameless file cannot be given a name */
    size_t open_files; /* how many descriptors one user of many may hold */
    struct folder_fds *fds;
    struct temporaries temporaries;
    atomic_uint_fast64_t files, bytes; /* placed so far */

    struct monitor *monitor; /* guards `error` */
    struct error error;
};

/* Counts its references, and holds one on its parent. Threads may share it. */
struct target_folder {
    atomic_size_t references;
    struct target *target;
    struct target_folder *parent;
    struct entry *entry;
    struct folder_fd handle;
    struct target_fs *fs;
    bool owns_fs; /* it is the highest folder on that file system */

    bool is_new;          /* made by this restore, and closed to others until it is finished */
    bool gets_metadata;   /* the snapshot's; otherwise it keeps its own */
    bool exact_names;     /* no two names can collide in it */
    bool passes_acl_on;   /* what is made in it inherits an ACL */
    uint32_t stale_flags; /* chattr flags that it passes on, and that the snapshot overrules */
    char temporary[TEMPORARY_NAME_BYTES]; /* its name while the file that it replaces is there */

    /* The earlier state of a folder that existed before the restore. */
    uid_t old_owner;
    gid_t old_group;
    mode_t old_mode;
    uint32_t old_flags;
    bool is_unlocked, mode_is_widened;
    bool keeps_names; /* it is append-only, and this user cannot lift that */

    struct name_check *names; /* belongs to the thread that walks the snapshot */
};

/* `target` starts zeroed, and is closed even after a failure. */
status target_open(struct target *target, const struct env *env, struct reporter *reporter);
void target_close(struct target *target);

/* Keeps the first failure that ends the restore. From then on nothing more is replaced. */
void target_fail(struct target *target, status code);
status target_status(struct target *target);

/* `folder->handle.fd` is valid from a successful target_use to its target_done. */
status target_use(struct target_folder *folder);
void target_done(struct target_folder *folder);

/* Syncs the file system, or only the folder where each file is synced by itself. The folder must
 * be in use. A failure ends the restore. */
status target_sync(struct target_folder *folder);

/* Gives the file `inode` those of `flags` that protect it, and reports a failure. */
void target_protect(struct target_folder *folder, const char *name, ino_t inode, uint32_t flags);

/* The path of a name in the folder, from the top. The name may be empty. */
status target_path(const struct target_folder *folder, struct slice name, struct buffer *path);

/* Reports a problem with a name in the folder. The reason is the thread's error message. */
void target_report(const struct target_folder *folder, struct slice name, enum problem problem);

/* Reports a failure to make a name, or returns it if every other name would fail too. */
status target_skip(const struct target_folder *folder, struct slice name, status code);

/* Returns the error for a name that collides with another. */
status target_name_taken(void);
