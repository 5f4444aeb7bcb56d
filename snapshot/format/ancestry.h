/* An ancestry is the part of a snapshot's root that merging needs. It says what the snapshot
 * descends from, and names the trees of a few ancestors, which the root's pointers keep alive.
 * docs/internals/forks.md says which ancestors, and why. */
#pragma once

#include "base/env.h"
#include "snapshot/format/entry.h"
#include "snapshot/format/version_vector.h"

enum {
    ANCESTRY_MAX_ANCESTORS = 20
};

/* What a tree holds, as a snapshot's summary counts it. Sums wrap, so it can be a difference. */
struct tally {
    uint64_t bytes, files, folders;
};

/* A tree and its place in history. It owns `top`. */
struct version {
    struct version_vector versions;
    struct tally tally;
    struct entry *top;
};

/* Starts zeroed. */
struct ancestry {
    uint64_t birth; /* tells a series from an earlier one of its name; 0 if a backup began it */
    struct version self; /* its tally, top and own order are there only if it was read */
    struct ARRAY_OF(struct version) ancestors;
};

/* Leaves it zeroed. */
void ancestry_free(struct ancestry *ancestry);

static inline uint64_t ancestry_line(const struct ancestry *ancestry)
{
    return ancestry->self.versions.lines[0].line;
}

/* The line on which a store adds to a series. */
uint64_t line_of(const sherd_store *store, const char *name, uint64_t birth);

/* Returns the ancestry of a snapshot that has no parent. */
struct ancestry ancestry_first(uint64_t birth, uint64_t line);

/* The same in a new volume or fork. */
struct ancestry ancestry_newborn(const struct env *env, const sherd_store *store, const char *name);

/* What a new snapshot is made from. All but a merge have only `ours`. */
struct parents {
    const struct ancestry *ours, *theirs;
    const struct version *common;
};

/* Gives a first ancestry its parents. */
status ancestry_inherit(struct ancestry *ancestry, struct parents parents);

/* Lets go of each ancestor whose top is lost, since a root cannot point to it. */
status ancestry_drop_lost(struct ancestry *ancestry, sherd_store *store);
void ancestry_drop_ancestors(struct ancestry *ancestry);

/* Adds the ancestors' addresses to `pointers`, and returns how many. */
size_t ancestry_encode(struct buffer *out, const struct ancestry *ancestry,
                       sherd_address pointers[ANCESTRY_MAX_ANCESTORS]);

/* Takes exactly these pointers. The caller frees the ancestry, after a failure too. */
status ancestry_decode(struct cursor *in, const sherd_address *pointers, size_t pointer_count,
                       struct ancestry *out);
