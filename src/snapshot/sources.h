/* Turns the paths that a user named into one top folder and a selection below it. */
#pragma once

#include "snapshot/selection.h"

/* Starts zeroed. */
struct sources {
    char *top; /* absolute, without links */
    struct selection selection;
    struct buffer identity; /* the same for the same paths, however they are spelled or ordered */
};

/* A last name that is a symlink is kept as one, unless a slash follows it or it is the only path
 * and leads to a folder. The caller closes the sources, after a failure too. */
status sources_resolve(struct sources *sources, const char *const *paths, size_t count);
void sources_close(struct sources *sources);
