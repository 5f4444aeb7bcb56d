/* Sends a long sequential run of writes to the store before the commit, so that storing overlaps
 * with writing.
 *
 * A stream only saves time. The file's patches keep every byte, so a stream may be dropped at any
 * moment. After a failure of any call here, all of them must be. */
#pragma once

#include "drivers/fs/save.h"

/* Starts zeroed, except for `nodes`. All streams use one spool, which must outlive them. */
struct write_streams {
    struct node_tree *nodes;
    struct write_stream *list, *staged; /* the spool holds bytes of the staged one */
    size_t count;
};

/* Whether a file without one should get a stream, after a write that ended at `end`. */
bool streams_want(const struct write_streams *streams, const struct fs_node *file, uint64_t end);

/* Sends the file's patches. */
status streams_start(struct write_streams *streams, struct spool *spool, struct fs_node *file);

/* Passes a write on to the file's stream. If that has ended or gone past, it is dropped. */
status streams_write(struct write_streams *streams, struct fs_node *file, uint64_t offset,
                     struct slice data);

/* Call this before a file is given another size. Takes one that has no stream too. */
status streams_resize(struct write_streams *streams, struct fs_node *file, uint64_t size);

/* Sends the rest of the file's stream, and waits until the job has taken it. */
status streams_end(struct write_streams *streams, struct fs_node *file);

void streams_drop_all(struct write_streams *streams);

/* Ends them all, and adds their files to the save: those that have a name, and with
 * `with_orphans` those that are still open. */
status streams_finish(struct write_streams *streams, struct save *save, bool with_orphans);
