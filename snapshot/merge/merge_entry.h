/* Decides what becomes of one name in a three-way merge. An entry that a side lacks is NULL. */
#pragma once

#include "snapshot/format/content.h"
#include "snapshot/merge/fork.h"

enum side {
    SIDE_COMMON,
    SIDE_OURS,
    SIDE_THEIRS,
    SIDE_COUNT
};

struct merge_inputs {
    const struct entry *of[SIDE_COUNT];
};

/* Compares small files, whose pack changes with any file in it. Starts zeroed, except for the
 * store. */
struct comparer {
    struct fetcher fetcher;
    struct last_block leaves[SIDE_COUNT]; /* the last that was read for each side */
};

void comparer_close(struct comparer *comparer);

struct merge_outcome {
    struct entry *entry; /* NULL if it is deleted. The caller frees it */
    enum side side;      /* whose version that is, or mostly */
    enum conflict_kind conflict;
    bool keeps_both; /* the entry is ours, and theirs needs another name */
};

/* For entries that are not folders. */
status merge_files(struct comparer *comparer, const struct merge_inputs *inputs,
                   struct merge_outcome *out);

/* Merges a folder's own metadata. The caller sets the content of the outcome. */
status merge_folder_entries(const struct merge_inputs *inputs, bool has_entries,
                            struct merge_outcome *out);

/* Whether two entries are equal in everything except their names and links. */
bool entry_is_identical(const struct entry *a, const struct entry *b);
