/* Opens or makes the folders of a restore's target, and finishes each once all that it holds is in
 * place: it gets its metadata, and is synced. */
#pragma once

#include "snapshot/restore/target.h"

/* Makes the folder and its parents if it is missing. One that exists keeps its own metadata. */
status target_folder_open_top(struct target *target, const char *path, const struct entry *entry,
                              struct target_folder **out);

/* Unless `whole`, the folder is only on the way to something: one that exists keeps its own
 * metadata, and nothing is replaced by it. Unless `may_replace`, the name must be free. */
status target_folder_open(struct target_folder *parent, const struct entry *entry, bool whole,
                          bool may_replace, struct target_folder **out);

/* Until the folder is finished, lifts the mode and flags that keep its user from changing it. Only
 * the thread that opens folders calls this, before anything is put there. */
status target_folder_unlock(struct target_folder *folder);

struct target_folder *target_hold(struct target_folder *folder);

/* Takes NULL. The last release finishes the folder; a failure shows in target_status. */
void target_release(struct target_folder *folder);
