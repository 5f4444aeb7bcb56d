/* Forks a snapshot into a new series, and merges forks. Neither writes any file data.
 * docs/internals/forks.md has the rules. */
#pragma once

#include "base/env.h"
#include "snapshot/history/catalog.h"

/* Starts the series `name`, which must be empty, with the tree of `origin`. */
status snapshot_fork(const struct env *env, sherd_store *store, const struct snapshot *origin,
                     const char *name, struct snapshot *out);

enum conflict_kind {
    CONFLICT_NONE,
    CONFLICT_CHANGED,       /* both changed the content */
    CONFLICT_ADDED,         /* both added it, with other content */
    CONFLICT_METADATA,      /* both changed the mode, the owner or one xattr */
    CONFLICT_TYPE,          /* a folder on one side only */
    CONFLICT_DELETED_HERE,  /* and changed in the other */
    CONFLICT_DELETED_THERE, /* and changed in ours */
};

/* Paths are raw bytes, and the top is ".". */
struct conflict {
    enum conflict_kind kind;
    const char *path;
    const char *copy; /* where the second version is, or NULL */
};

typedef status (*conflict_visit)(void *context, const struct conflict *conflict);

struct merge_options {
    const struct env *env;
    const char *name;
    /* If it is the tip of `name` itself, the diverged snapshot from another site is meant. */
    const struct snapshot *other;
    conflict_visit visit; /* called before the commit; its failure ends the merge */
    void *context;
};

struct merge_result {
    struct snapshot snapshot, other;
    bool is_committed; /* or else `snapshot` is the tip, which had all of `other` */
    bool is_exact;     /* or else the last common tree was gone, and an older one served */
    uint64_t conflicts;
    uint64_t directory_blocks_read;
};

/* ERR_INVALID if the two have no ancestor in common. ERR_EXISTS if the series changed meanwhile. */
status snapshot_merge(sherd_store *store, const struct merge_options *options,
                      struct merge_result *result);
