/* A volume is a writable tree that is mounted, and whose changes are committed to the store as
 * snapshots.
 *
 * Every write is held in memory, as a patch, until a root holds it. So nothing depends on what a
 * job has sent, and a commit that fails, for whatever reason, is made again in a new job. */
#pragma once

#include "base/env.h"
#include "drivers/fs/file_reader.h"
#include "drivers/fs/history.h"
#include "drivers/fs/orphans.h"
#include "drivers/fs/streams.h"

/* Starts zeroed, except for the first three. */
struct volume {
    struct node_tree *nodes;
    struct file_reader *reader;
    struct log log;
    /* Called whenever `failure` is set or cleared, so before any answer tells of it. May be NULL.
     */
    void (*on_outcome)(void *context);
    void *outcome_context;

    struct fs_node *top;
    struct commit_log history;
    struct orphan_roots orphan_roots;
    bool is_unmounted;  /* set by the caller; no file is open any more */
    int64_t due_ns;     /* of the next commit, or NO_DEADLINE */
    int64_t checked_ns; /* when it last saw that it is still the writer, or last failed */
    int64_t spared_until_ns;
    struct error failure;      /* until a commit succeeds */
    struct error takeover;     /* for good, once another writer has the series */
    bool has_saved_new_series; /* changes that the takeover kept out of the series */
    bool has_reported_losses;

    /* Always open. It keeps the last commit's tree from the collector, should that be forgotten. */
    sherd_job *job;
    bool job_is_spent; /* it may hold blocks that nothing needs, or may have failed */
    struct spool *spool;
    struct write_streams streams;
};

/* Fences the last writer. The caller closes the volume, after a failure too. */
status volume_open(struct volume *volume, const char *name);

/* Does not commit. */
void volume_close(struct volume *volume);

/* Why changes are refused now, or OK. */
status volume_status(const struct volume *volume);

static inline bool volume_has_changes(const struct volume *volume)
{
    return volume->top->is_dirty;
}

/* Call this before each change. While commits fail, only what `shrinks` the tree is let in. */
status volume_admit(struct volume *volume, bool shrinks);

/* Adds a name of the node to the summary, or takes one away, for a `sign` of 1 or -1. */
void volume_count(struct volume *volume, const struct fs_node *node, int sign);

/* Commits first if too much is held. What it accepts stays until it is committed. */
status volume_write(struct volume *volume, struct fs_node *file, uint64_t offset,
                    struct slice data);
void volume_resize(struct volume *volume, struct fs_node *file, uint64_t size);

/* For a close: waits for the file's stream, and fails if its held bytes cannot be committed now, as
 * far as is known. They are kept all the same. */
status volume_flush(struct volume *volume, struct fs_node *file);

/* Does nothing if nothing has changed. After a takeover it saves the changes as a new series, and
 * fails with ERR_EXISTS. */
status volume_commit(struct volume *volume);

/* Commits for another program to see, and leaves that commit a few seconds to be read or locked.
 * It fails only if changes remain. */
status volume_publish(struct volume *volume);
