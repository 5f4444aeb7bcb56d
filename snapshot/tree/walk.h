/* Goes through a stored tree in name order, without recursion. The caller picks the folders to
 * enter. Lost entries are reported as they are met. */
#pragma once

#include "snapshot/format/reporter.h"
#include "snapshot/history/catalog.h"
#include "snapshot/tree/folder_reader.h"
#include "snapshot/tree/read_ahead.h"
#include "snapshot/tree/selection.h"

enum walk_step {
    STEP_ENTRY, /* `entry` and `path` are the next in the folder */
    STEP_LOST,  /* some entries of the folder at `path` are lost, and the rest follow */
    STEP_LEAVE  /* the folder at `path` has ended */
};

struct walk {
    /* What the last step gave, until the next. */
    enum walk_step step;
    const struct entry *entry;
    struct buffer path;
    bool whole; /* the entry is selected, and not just on the way to something that is */

    size_t depth; /* the number of folders entered and not left */
    struct entry *top;
    uint64_t entries_left, bytes_left;
    struct fetcher fetcher;
    struct reporter *reporter;
    const struct selection *selection;
    struct ARRAY_OF(struct walk_frame *) frames;
    struct tree_read_ahead ahead;
    size_t ahead_depth;      /* the folders that were entered before reading ahead began */
    const struct walk *twin; /* may be NULL */
};

/* Reads a snapshot's root, and stands on its top. The caller closes the walk, after a failure too.
 *
 * Blocks that are used many times over can make a tiny snapshot endless. So a walk fails with
 * ERR_INVALID once it has met far more than the root declares. */
status walk_open(struct walk *walk, sherd_store *store, const struct snapshot *snapshot,
                 struct reporter *reporter);
void walk_close(struct walk *walk);

/* Goes back to the top. With a selection, only what it names is visited from now on. */
void walk_restart(struct walk *walk, const struct selection *selection);

/* Moves from the top to a path below it. ERR_MISSING if there is none. */
status walk_find(struct walk *walk, const char *path);

/* Says that the walk will go through all that lies below the entry which it stands on, so that is
 * worth reading ahead. A twin is a second walk that enters the same folders where the two differ;
 * it may be NULL, and must not be used once this one is closed. */
void walk_read_ahead(struct walk *walk, enum read_ahead_scope scope, struct walk *twin);

/* Enters the folder that the walk stands on. */
status walk_enter(struct walk *walk);

/* Takes a step in the innermost folder. */
status walk_next(struct walk *walk);

/* Leaves the innermost folder without reading the rest of it. */
status walk_leave(struct walk *walk);
