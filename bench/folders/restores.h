/* What restoring each folder of a series would touch, and how often it would fail. */
#pragma once

#include "cluster.h"
#include "tree.h"

enum {
    MAX_NODES = 256,
    TRIALS = 16384,
    DOWN_PERCENT = 5
};

/* Where one copy of the tree lies. */
struct series {
    uint64_t root_route;
    uint64_t *routes; /* by block */
};

/* Sums over the folders that have from `least_blocks` to `most_blocks`, subfolders included. */
struct tally {
    const char *name;
    size_t least_blocks, most_blocks;
    uint64_t folders;
    uint64_t nodes;    /* from the root down */
    uint64_t failures; /* of TRIALS each */
};

/* In each trial every node is down with the same odds. The trials are the same in every call. */
status restores_tally(const struct map *map, const struct tree *tree, const struct series *series,
                      size_t series_count, struct tally *tallies, size_t tally_count);
