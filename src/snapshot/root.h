/* A snapshot as a retention root: its one block. */
#pragma once

#include "base/env.h"
#include "snapshot/ancestry.h"
#include "snapshot/residence.h"

/* Reads the root of a listed snapshot, and fills in the summary. If `top` is not NULL, it gets the
 * top folder's entry, which the caller frees. */
status root_read(sherd_store *store, struct snapshot *snapshot, struct entry **top);

/* The same, and fills a zeroed ancestry, which the caller frees. */
status root_read_ancestry(sherd_store *store, struct snapshot *snapshot, struct ancestry *ancestry);

/* Durably commits a snapshot under the order and id that it has. ERR_EXISTS if they are taken. */
status root_write_exactly(sherd_job *job, const struct snapshot *snapshot, const struct entry *top,
                          const struct ancestry *ancestry);

/* Only the top folder's entry. */
status root_read_top(sherd_store *store, const struct snapshot *snapshot, struct entry **top);

/* Durably commits a snapshot that has a name and a summary, as the newest of its series, and gives
 * it its order, and an id that puts the root within a region, which must be wide. */
status root_write(const struct env *env, sherd_store *store, sherd_job *job, sherd_region region,
                  struct snapshot *snapshot, const struct entry *top,
                  const struct ancestry *ancestry);
