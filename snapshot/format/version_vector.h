/* A version vector records, in bounded size, which snapshots another one descends from.
 *
 * A line is the snapshots that one store adds to one series. Each descends from all before it in
 * its line, so the highest order stands for them all. */
#pragma once

#include "base/buffer.h"

enum {
    VERSION_VECTOR_MAX_LINES = 32
};

struct line_version {
    uint64_t line, order;
};

/* The first `own_count` lines name the tree itself: one for a snapshot, more for a join of several.
 * The others follow, the most recent first, and the oldest fall off. So a vector may forget an
 * ancestor, but never claims a false one. */
struct version_vector {
    size_t count, own_count;
    struct line_version lines[VERSION_VECTOR_MAX_LINES];
};

/* Whether `earlier` is `later` or one of its ancestors. */
bool version_vector_includes(const struct version_vector *later,
                             const struct version_vector *earlier);

/* Whether `common` has everything that both of the others have. */
bool version_vector_is_all_in_common(const struct version_vector *common,
                                     const struct version_vector *a,
                                     const struct version_vector *b);

/* Gives the vector of a tree that is made of both. False if their own lines do not fit. */
bool version_vector_join(const struct version_vector *a, const struct version_vector *b,
                         struct version_vector *out);

/* Returns the vector of the next snapshot of a line, whose order is left to be set. */
struct version_vector version_vector_next(const struct version_vector *parent, uint64_t line);

/* These leave out the first `skipped` lines. A malformed vector fails the cursor. */
void version_vector_encode(struct buffer *out, const struct version_vector *versions,
                           size_t skipped);
void version_vector_decode(struct cursor *in, struct version_vector *versions, size_t skipped);
