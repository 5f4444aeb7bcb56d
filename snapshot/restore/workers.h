/* Runs the worker threads of a restore. Entries are handed out in work units of a megabyte or two
 * of neighbours, so that one read serves many small files, and two threads seldom create files in
 * the same folder. */
#pragma once

#include "snapshot/restore/target.h"

struct restore_workers;

/* The caller frees `*out`, after a failure too. */
status workers_new(struct target *target, sherd_store *store, struct restore_workers **out);

/* Takes NULL. Call it after workers_drain or target_fail: it drops the entries that are not in
 * place, and releases every folder. */
void workers_free(struct restore_workers *workers);

/* Queues an entry that is not a folder, to be created. Waits while every thread is busy. Returns
 * the first failure of any entry before. */
status workers_add(struct restore_workers *workers, struct target_folder *folder,
                   const struct entry *entry, bool may_replace);

/* Waits until every entry so far has its name, and what it replaced is gone. */
status workers_drain(struct restore_workers *workers);
