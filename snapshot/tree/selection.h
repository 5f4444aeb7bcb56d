/* A selection holds the paths that a user named, as a tree of names. */
#pragma once

#include "base/buffer.h"

/* The top starts zeroed. */
struct selection {
    char *name;
    bool whole; /* named itself, and not just on the way to something named */
    struct selection *parent;
    struct ARRAY_OF(struct selection *) children; /* in name order */
};

void selection_close(struct selection *top);
status selection_add(struct selection *top, const char *path);

/* NULL if there is no such child, or no `parent`. */
const struct selection *selection_child(const struct selection *parent, struct slice name);
