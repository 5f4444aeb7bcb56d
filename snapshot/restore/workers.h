/* The threads of a restore. Entries are dealt out in loads of a megabyte or two of neighbours, so
 * that one read serves many small files and threads seldom create files in the same folder. */
#pragma once

#include "snapshot/restore/target.h"

struct restore_workers;

status workers_new(struct target *target, sherd_store *store, struct restore_workers **out);

/* Takes NULL. Call it after workers_drain or target_fail: it drops the entries that are not in
 * place, and releases every folder. */
void workers_free(struct restore_workers *workers);

/* Has an entry that is no folder put in place. Waits while every thread is busy. Returns the first
 * failure of any entry before. */
status workers_add(struct restore_workers *workers, struct target_folder *folder,
                   const struct entry *entry, bool may_replace);

/* Waits until every entry so far has its name, and what it replaced is gone. */
status workers_drain(struct restore_workers *workers);
