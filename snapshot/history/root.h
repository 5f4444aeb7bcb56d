/* Reads and writes a snapshot's root: the one block that holds its summary and points to its tree,
 * and that keeps all of its blocks alive. */
#pragma once

#include "base/env.h"
#include "snapshot/format/ancestry.h"
#include "snapshot/history/provenance.h"
#include "snapshot/history/snapshot_roots.h"

/* Reads the root of a listed snapshot, and fills in the summary. If `top` is not NULL, it gets the
 * top folder's entry, which the caller frees. */
status root_read(sherd_store *store, struct snapshot *snapshot, struct entry **top);

/* The same, and fills a zeroed ancestry, which the caller frees. */
status root_read_ancestry(sherd_store *store, struct snapshot *snapshot, struct ancestry *ancestry);

/* Only the top folder's entry. */
status root_read_top(sherd_store *store, const struct snapshot *snapshot, struct entry **top);

/* Fills in the summary, or the `state` if the root is lost or newer, which is then no failure.
 * `provenances` may be NULL. */
status root_summarise(sherd_store *store, struct snapshot *snapshot, struct buffer *provenances);

/* Fills in the flags and the source, and replaces `marks` by those of the paths. A write key can
 * call it, but gets ERR_REFUSED for a root of format 1 or a placeholder. */
status root_read_source(sherd_store *store, struct snapshot *snapshot, struct buffer *marks);

/* Whether a failure to read a root says that it is gone, lost or newer, and nothing of the store.
 */
static inline bool root_is_unreadable(status code)
{
    return code == ERR_MISSING || code == ERR_CORRUPT || code == ERR_NEWER;
}

/* Durably commits a backup that has a name, an order and a summary, and gives it an id that puts
 * the root within a region, which must be wide. */
status root_write(const struct env *env, sherd_store *store, sherd_job *job, sherd_region region,
                  struct snapshot *snapshot, const struct entry *top,
                  const struct ancestry *ancestry, const struct recorded_paths *paths);

/* Durably commits a snapshot that is not a backup, and so has no flags, source or paths, under the
 * order and id that it has. ERR_EXISTS if they are taken. */
status root_write_exactly(sherd_job *job, const struct snapshot *snapshot, const struct entry *top,
                          const struct ancestry *ancestry);
