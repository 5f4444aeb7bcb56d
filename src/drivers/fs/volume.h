/* The writable tree of a mount, and its way to the store.
 *
 * Writes are held in memory, as patches, until a commit has made them durable. A long run of writes
 * goes straight to the store instead, as a stream, and closing the file waits for that. So a
 * failure loses only streams, whose writers are told. Everything else waits for the next try. */
#pragma once

#include "base/env.h"
#include "drivers/fs/history.h"
#include "drivers/fs/reading.h"

/* Starts zeroed but for the first three. */
struct volume {
    struct forest *forest;
    struct reading *reading;
    struct log log;

    struct node *top;
    struct history history;
    int64_t due_ns;     /* of the next commit, or NO_DEADLINE */
    int64_t checked_ns; /* when it last saw that it is still the writer, or last failed */
    int64_t spared_until_ns;
    struct error failure; /* until a commit succeeds; for good if it is ERR_EXISTS */

    sherd_job *job; /* open while there is something to write, or to pin */
    struct spool *spool;
    bool job_pins;                         /* something that no commit reaches */
    struct ARRAY_OF(sherd_job *) old_jobs; /* that still do */

    struct stream *streams, *staged; /* the spool holds bytes of the staged one */
    size_t stream_count;
};

/* Fences the last writer. The caller closes the volume, after a failure too. */
status volume_open(struct volume *volume, const char *name);

/* Does not commit. */
void volume_close(struct volume *volume);

/* Due before each change to a node. While commits fail, only what `shrinks` the tree is let in. */
status volume_admit(struct volume *volume, const struct node *node, bool shrinks);

/* Adds a name of the node to the summary, or takes one away, for a `sign` of 1 or -1. */
void volume_count(struct volume *volume, const struct node *node, int sign);

status volume_write(struct volume *volume, struct node *file, uint64_t offset, struct slice data);
status volume_resize(struct volume *volume, struct node *file, uint64_t size);

/* Ends the file's stream, if it has one, and waits until that is durable. */
status volume_settle(struct volume *volume, struct node *file);

/* Does nothing if nothing has changed. */
status volume_commit(struct volume *volume);

/* Commits for another program to see, and leaves that commit a few seconds to be read or locked.
 * It fails only if changes remain. */
status volume_publish(struct volume *volume);
