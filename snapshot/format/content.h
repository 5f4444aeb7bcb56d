/* Compares the stored contents of files and folders, reading as little as possible. */
#pragma once

#include "snapshot/format/entry.h"
#include "snapshot/format/format.h"

/* Whether both name the same stored bytes in the same place. Reads nothing. */
bool content_is_identical(const struct content *a, const struct content *b);

static inline bool content_is_in_one_leaf(const struct content *content)
{
    return content->form == CONTENT_BLOCK || content->form == CONTENT_PACKED;
}

/* For two contents that are not identical. A pack's address changes with any file in it, so if
 * either is packed, this reads both and compares their bytes. Any others differ. */
status content_compare_packed(struct fetcher *fetcher, const struct content *a,
                              struct last_block *a_leaf, const struct content *b,
                              struct last_block *b_leaf, bool *same);
