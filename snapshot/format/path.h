/* Splits, builds and compares the paths within a snapshot, which may be of any length. */
#pragma once

#include "base/text/text.h"

#include <string.h>

/* Takes the next name off `*rest`, skipping slashes and ".". False at the end. */
bool path_take_name(const char **rest, struct slice *name);

/* Cuts the path to its first `parent_bytes`, then appends a name, which may be empty. A terminator
 * follows the buffer's bytes. */
status path_set(struct buffer *path, size_t parent_bytes, struct slice name);

/* For showing: the empty path is ".". */
static inline const char *path_text(const struct buffer *path)
{
    return path->size ? (const char *)path->data : ".";
}

/* How many bytes both start with. */
size_t path_shared_bytes(struct slice a, struct slice b);

/* The order of a walk: a folder, what it holds, then its next sibling. */
int path_compare(struct slice a, struct slice b);
