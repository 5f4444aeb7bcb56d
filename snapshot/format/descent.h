/* What a snapshot descends from: a version vector of bounded size.
 *
 * A line is the snapshots that one store adds to one series. Each descends from all before it in
 * its line, so the highest order stands for them all. */
#pragma once

#include "base/buffer.h"

enum {
    DESCENT_MAX_TIPS = 32
};

struct tip {
    uint64_t line, order;
};

/* The first `own_count` tips are the tree itself: one for a snapshot, more for a join of several.
 * The others follow, the most recent first, and the oldest fall off. So a descent may forget an
 * ancestor, but never claims a false one. */
struct descent {
    size_t count, own_count;
    struct tip tips[DESCENT_MAX_TIPS];
};

/* 0 if the line is not known. */
uint64_t descent_order(const struct descent *descent, uint64_t line);

/* Whether `earlier` is `later` or one of its ancestors. */
bool descent_includes(const struct descent *later, const struct descent *earlier);

/* Whether `common` has everything that both of the others have. */
bool descent_is_all_in_common(const struct descent *common, const struct descent *a,
                              const struct descent *b);

/* That of a tree made of both. False if their own tips do not fit. */
bool descent_join(const struct descent *a, const struct descent *b, struct descent *out);

/* That of the next snapshot of a line, whose order is left to be set. */
struct descent descent_next(const struct descent *parent, uint64_t line);

/* These leave out the first `skipped` tips. A malformed descent fails the cursor. */
void descent_encode(struct buffer *out, const struct descent *descent, size_t skipped);
void descent_decode(struct cursor *in, struct descent *descent, size_t skipped);
