/* The threads of a restore. Entries are dealt out in loads of a megabyte or two of neighbours, so
 * that one read serves many small files and threads seldom create files in the same folder. */
#pragma once

#include "snapshot/restore.h"
#include "snapshot/target.h"

struct crew;

status crew_new(const struct env *env, sherd_store *store, struct crew **out);

/* Drops the entries that no thread has begun, and waits for the others. Takes NULL. */
void crew_free(struct crew *crew);

/* Has an entry that is no folder put in place. Waits while every thread is busy. Returns the first
 * failure of any entry before. */
status crew_add(struct crew *crew, struct target_folder *folder, const struct entry *entry);

/* Waits for every entry, and adds what was placed to `result`. */
status crew_finish(struct crew *crew, struct restore_result *result);
