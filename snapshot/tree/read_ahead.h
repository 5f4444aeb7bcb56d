/* Reads the folders of stored trees ahead of a depth-first walk, so that the walk's round trips
 * grow with the depth of the trees and with their bytes, and not with the number of folders.
 *
 * Whenever the walk needs a block that has not been read, this looks from the walk's position
 * through the blocks that have been, notes the next few hundred that the walk will need, and reads
 * them together. It keeps no plan between reads, so the walk may skip what it likes. */
#pragma once

#include "snapshot/format/entry.h"
#include "snapshot/tree/block_stock.h"

enum {
    READ_AHEAD_MAX_TREES = 3
};

/* A folder that the walk is in. */
struct walk_level {
    struct content sides[READ_AHEAD_MAX_TREES]; /* in each tree; zeroed where there is none */
    struct slice after; /* the walk has dealt with the names up to this one */
};

enum read_ahead_scope {
    AHEAD_ENTRIES,      /* only the pages of the folders that the walk is in */
    AHEAD_FOLDERS,      /* all below them too. Of several trees, only where every two differ */
    AHEAD_FILE_INDEXES, /* and the top index block of each file */
    AHEAD_SMALL_FILES   /* or the leaves of the small files that may differ between two trees */
};

/* The caller sets the first five, zeroes the rest, and calls read_ahead_begin. */
struct tree_read_ahead {
    sherd_store *store;
    enum read_ahead_scope scope;
    unsigned tree_count;
    /* Describes the folder that is `up` levels above the innermost. False if there is none. */
    bool (*describe)(void *context, size_t up, struct walk_level *level);
    void *context;

    struct block_source source, stocked_only;
    struct block_stock stock;
    struct fetcher direct, scanner;
    bool has_failed;
    size_t steps_left;
};

/* Returns the source for the walk's fetchers. The structure must not move from here on. */
struct block_source *read_ahead_begin(struct tree_read_ahead *ahead);

/* Also takes one that is zeroed. */
void read_ahead_end(struct tree_read_ahead *ahead);
