/* Detects names of a snapshot that collide in the target, because its file system ignores case, or
 * normalises or shortens names. No rule is assumed: the file system itself is asked.
 *
 * A name that the folder lists byte for byte may be replaced. One that is absent must be created
 * exclusively. One that exists under another spelling may be replaced only if no other name of the
 * snapshot has a claim on it. For one thread at a time. */
#pragma once

#include "snapshot/format/format.h"
#include "snapshot/restore/target.h"
#include "snapshot/source/sorter.h"

struct name_check;

/* `spill` takes the names that do not fit in memory. It and `fetcher` are
 * borrowed. Does nothing where names are exact. */
status name_check_begin(struct target_folder *folder, struct fetcher *fetcher,
                        struct sorter_spill *spill);
void name_check_end(struct target_folder *folder);

/* Names come in byte order. ERR_EXISTS if the name belongs to another. */
status name_check_next(struct target_folder *folder, struct slice name, bool *may_replace);
