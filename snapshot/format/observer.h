/* An observer is a set of callbacks through which a long operation reports its progress and
 * problems, and learns that it should stop. */
#pragma once

#include "base/util.h"

struct progress {
    uint64_t total_bytes; /* what done_bytes should reach; an estimate, or 0 if unknown */
    uint64_t done_bytes;  /* holes and unchanged files included */
    uint64_t done_files;
};

enum problem {
    PROBLEM_SKIPPED,  /* could not be read or made, and is left out; of a folder, its contents */
    PROBLEM_CHANGED,  /* kept changing during the backup; the last reading is stored */
    PROBLEM_METADATA, /* the contents are right, but an owner, xattr, link or the like is not */
    PROBLEM_EMPTY,    /* a named path, given in full, is empty where the series last had data */
    PROBLEM_LOST      /* the store cannot rebuild this file, or some entries of this folder */
};

/* Any function may be NULL. They are called from any thread, but never two at once. */
struct observer {
    void *context;

    /* Called often: limit the rate of drawing. */
    void (*progress)(void *context, const struct progress *progress);

    /* The operation goes on. `path` starts at the snapshot's top, which itself is ".". Both texts
     * are raw, and `reason` does not repeat the path. */
    void (*problem)(void *context, enum problem problem, const char *path, const char *reason);

    /* Polled often. True makes the operation fail with ERR_CANCELLED. */
    bool (*cancelled)(void *context);
};
