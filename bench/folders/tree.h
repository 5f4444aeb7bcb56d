/* The folders of a real snapshot, and the blocks of each. */
#pragma once

#include "snapshot/history/catalog.h"

struct tree_block {
    uint64_t route; /* in the real store */
    uint32_t size;  /* before compression */
    bool of_folder; /* it is an index, a page or a list of entries */
    bool describes; /* it is no leaf, so it has the stronger class */
};

/* Its own blocks are a run of the tree's: its index, pages and lists, and then its files. */
struct tree_folder {
    char *name;
    size_t parent; /* comes earlier; the top is its own */
    size_t first_block, block_count;
    size_t lookup_count; /* how many of them it takes to find one name */
    size_t blocks_below; /* with its own */
};

struct tree {
    struct snapshot snapshot;
    struct ARRAY_OF(struct tree_folder) folders;
    struct ARRAY_OF(struct tree_block) blocks;
};

/* Fills a zeroed tree. Free it after a failure too. */
status tree_read(sherd_store *store, const char *series, struct tree *tree);
void tree_free(struct tree *tree);
