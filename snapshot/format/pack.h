/* Decides which neighbouring small files of a folder are stored together in one leaf, which is
 * called a pack. */
#pragma once

#include "chunker/chunker.h"

enum {
    SMALL_FILE_BYTES = 32 << 10, /* files below this size are packed */
    PACK_MAX_WEIGHT = 192 << 10, /* a pack ends with the file that brings it to about this size */
    PACK_MAX_ENTRIES = 512
};

/* A run of neighbouring entries that are not folders. Starts zeroed. */
struct pack_run {
    size_t count, weight;
};

/* Adds an entry, and says whether it is the last. `small_bytes` is 0 unless it is a small file. */
bool pack_run_ends(struct pack_run *run, const struct chunker *chunker, struct slice name,
                   size_t small_bytes);
