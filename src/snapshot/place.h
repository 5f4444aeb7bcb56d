/* Puts one entry that is no folder into the target.
 *
 * What has the name already is replaced in one step, and only by something complete. A file whose
 * bytes are not all at hand is written under a temporary name. */
#pragma once

#include "snapshot/stream_reader.h"
#include "snapshot/target.h"
#include "snapshot/target_links.h"

/* What one thread needs for placing. */
struct placer {
    const struct env *env;
    struct target_links *links;
    struct stream_reader *reader;
    uint64_t files, bytes; /* placed so far */
};

/* `entry` is a clone. If it is a file, its leaf or top index block is item `leaf` of `batch`. Lost
 * and skipped entries are reported; a failure ends the restore. */
status place_entry(struct placer *placer, struct target_folder *folder, const struct entry *entry,
                   const sherd_batch *batch, size_t leaf);
