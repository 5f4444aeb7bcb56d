/* Replaces a lost page of a folder with a subfolder, so that the folder can still be changed while
 * the loss stays visible. That subfolder's content is the lost block, and its name is derived from
 * the block's address. */
#pragma once

#include "base/error.h"
#include "chunker/chunker.h"
#include "snapshot/format/entry.h"

struct lost_name {
    char text[sizeof "lost-entries-0123456789abcdef"];
};

struct lost_name lost_entries_name(const struct chunker *chunker, const struct content *lost);

/* The subfolder, with the owner and the permissions of `folder`. It borrows from both arguments. */
struct entry lost_entries_entry(const struct entry *folder, const struct content *lost,
                                const struct lost_name *name);

/* For a top folder whose block the store refuses to point to: gives it content that a root can
 * hold. That is the same block if it can still be read, and otherwise one such subfolder. */
status lost_entries_replace_top(sherd_store *store, sherd_job *job, unsigned redundancy,
                                struct entry *top);
