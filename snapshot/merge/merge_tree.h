/* Merges two trees, given the tree of their common ancestor. It reads only the folders and pages
 * that both sides have changed. */
#pragma once

#include "snapshot/format/ancestry.h"
#include "snapshot/merge/merge_entry.h"
#include "snapshot/stream/spool.h"

struct tree_merge {
    struct fetcher *fetcher; /* reads directory blocks, and nothing else */
    struct spool *spool;
    const struct version *versions[SIDE_COUNT];

    /* Without a visitor the result is to serve as an ancestor. Where two versions would be kept it
     * then has the common one, so that neither side's later choice passes for no change. */
    conflict_visit visit;
    void *context;
    const char *labels[SIDE_COUNT]; /* end the name of a side's second version */
};

/* Sets the top and the tally of `out`. The blocks are written, and not yet flushed. */
status merge_trees(const struct tree_merge *plan, struct version *out, uint64_t *conflicts);
