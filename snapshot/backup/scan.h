/* Walks the folders of a backup in name order, without recursion, and stores what is in scope. */
#pragma once

#include "snapshot/backup/backup.h"
#include "snapshot/cache/cache.h"
#include "snapshot/source/sources.h"

/* Gives the top folder's entry, which the caller frees, and the draft of its content, which the
 * caller releases. Sets the `holding` of each named path. */
status scan_sources(struct snapshot_writer *writer, struct cache *cache, struct sources *sources,
                    const struct backup_options *options, struct entry **top, struct draft **draft);
