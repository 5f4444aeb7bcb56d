/* The folders that a restore writes into.
 *
 * Each is held open, and everything in it is made by one name relative to its descriptor, so no
 * symlink is ever followed. A folder gets its own metadata once all that it holds is in place. */
#pragma once

#include "snapshot/entry.h"
#include "snapshot/reporter.h"

#include "base/buffer.h"

#include <stdatomic.h>

/* Counts its references, and holds one on its parent. Threads may share it. */
struct target_folder {
    atomic_size_t references;
    struct target_folder *parent;
    struct reporter *reporter;
    struct entry *entry;
    int fd;
    bool is_new;        /* made by this restore, and closed to others until it is finished */
    bool has_old_acl;   /* it may have one that is not the snapshot's */
    bool passes_acl_on; /* what is made in it inherits an ACL */
    bool gets_metadata;
};

/* Both make the folder if it is missing. One that exists keeps its own metadata, unless `whole`. */
status target_open_top(const char *path, const struct entry *entry, bool whole,
                       struct reporter *reporter, struct target_folder **out);
status target_open(struct target_folder *parent, const struct entry *entry, bool whole,
                   struct target_folder **out);

struct target_folder *target_hold(struct target_folder *folder);

/* Takes NULL. */
void target_release(struct target_folder *folder);

/* The path of a name in the folder, from the top. The name may be empty. */
status target_path(const struct target_folder *folder, struct slice name, struct buffer *path);

/* Reports a problem with a name in the folder. The reason is the thread's error message. */
void target_report(const struct target_folder *folder, struct slice name, enum problem problem);

/* Reports a failure to make a name, or returns it if every other name would fail too. */
status target_skip(const struct target_folder *folder, struct slice name, status code);
