/* Turns the paths that a user named into one top folder and a selection below it. */
#pragma once

#include "snapshot/format/name_list.h"
#include "snapshot/tree/selection.h"

/* What a backup found at or below a path. These numbers are stored. */
enum path_holding {
    HOLDS_NOTHING, /* or only folders */
    HOLDS_NAMES,   /* only empty files, links and the like, such as the marker in a mount point */
    HOLDS_BYTES
};

/* One path that the user named. */
struct source {
    /* Absolute. Links in its parents are resolved and its last name is not, so it stays the same
     * when a named link is pointed elsewhere. */
    char *path;
    enum path_holding holding; /* set by the scan */
    bool is_link;
    struct name_list spellings; /* of a folder: the ways in which an exclude pattern may spell it */
};

/* Starts zeroed. */
struct sources {
    struct ARRAY_OF(struct source) named; /* in byte order of their paths, each once */
    char *top;                            /* absolute, without links */
    struct selection selection;
    struct buffer identity; /* the same for the same paths, however they are spelled or ordered */
};

/* A last name that is a symlink stands for what it leads to, which must exist and be a folder,
 * a file or a block device. The caller closes the sources, after a failure too. */
status sources_resolve(struct sources *sources, const char *const *paths, size_t count);
void sources_close(struct sources *sources);

/* What was named at this path of a walk from the top, or NULL. */
struct source *sources_find(const struct sources *sources, const char *path);
