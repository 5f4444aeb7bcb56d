/* Creates one entry that is not a folder in the restore's target. It is made beside any existing
 * file of that name, and then handed to the publisher, which gives it the name. A file is
 * overwritten in place only if the user can write it but cannot replace it. */
#pragma once

#include "snapshot/restore/publish.h"
#include "snapshot/stream/stream_reader.h"

/* What one thread needs to create entries. */
struct entry_creator {
    struct target_links *links;
    struct publisher *publisher;
    struct stream_reader *reader;
};

/* An entry and where it goes. */
struct restore_item {
    struct target_folder *folder;
    struct entry *entry; /* a clone */
    bool may_replace;    /* otherwise its name must be free */
    size_t leaf;         /* of a file: the item of the batch that is its leaf or top index block */
};

/* Lost and skipped entries are reported. With `*postponed`, another name of the same file is on its
 * way, and the caller comes back after a publisher_flush. After ERR_FULL it may try again; any
 * other failure ends the restore. */
status create_entry(struct entry_creator *creator, const struct restore_item *item,
                    const sherd_batch *batch, bool *postponed);
