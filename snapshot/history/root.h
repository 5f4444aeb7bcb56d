/* Reads and writes a snapshot's root: the one block that holds its summary and points to its tree,
 * and that keeps all of its blocks alive. */
#pragma once

#include "base/env.h"
#include "snapshot/format/ancestry.h"
#include "snapshot/history/provenance.h"
#include "snapshot/history/root_batch.h"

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

/* The same for each snapshot of a list. The `state` of one that has just been deleted is
 * ERR_MISSING. A write key can call it too. */
status roots_summarise(sherd_store *store, struct snapshot_list *list, struct buffer *provenances);

/* What to take from a root besides the summary. Any may be NULL. */
struct root_outputs {
    struct ancestry *ancestry; /* zeroed. It stays so if there is only the header */
    struct buffer *provenances;
    struct buffer *marks; /* replaced by those of the paths */
};

/* Fills in the summary from a root that was fetched, or returns why that has failed. */
status root_decode(const sherd_store *store, const struct fetched_root *root,
                   struct snapshot *snapshot, struct root_outputs out);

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
