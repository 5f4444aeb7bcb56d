/* The publisher gives finished files their final names. An old file is replaced only by one that is
 * already durable, so files that replace something wait in batches, and one sync serves each batch.
 * Threads may share it. */
#pragma once

#include "snapshot/restore/target_links.h"

/* An entry that is not a folder, with its contents and metadata in the target. It has its own name
 * already, or a temporary one, or none. */
struct staged {
    struct target_folder *folder;
    const struct entry *entry; /* a clone */
    int fd;                    /* of a regular file that was written, or -1 */
    bool has_own_name;
    char temporary[TEMPORARY_NAME_BYTES];

    bool may_replace;
    bool replaces;             /* something is known to have the name */
    bool is_extra_name;        /* of a file that is in place */
    struct target_link *claim; /* to be completed, or NULL */
    uint64_t written_bytes;
};

/* Closes and removes it, and leaves its claim to the caller. Its folder must be in use. */
void staged_discard(struct staged *staged);

/* Completes the hard-link claim of an entry that is in place, sets its protecting flags, and counts
 * it. */
status staged_complete(const struct staged *staged, ino_t inode);

struct publisher;

/* The caller frees `*out`, after a failure too. */
status publisher_new(struct target *target, struct publisher **out);

/* Discards what still waits. Takes NULL. */
void publisher_free(struct publisher *publisher);

/* Takes the file over, now or with the next batch, and may wait for a sync. The folder must be in
 * use. After a failure the file is the caller's to discard. If it fails later, it is reported. */
status publisher_add(struct publisher *publisher, struct staged *staged);

/* Publishes all that waits. A failure that ends the restore shows in target_status. */
void publisher_flush(struct publisher *publisher);
