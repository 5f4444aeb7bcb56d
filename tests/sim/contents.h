/* What the simulations store, and how it is told from anything else. Each call that reads ends the
 * program at a wrong byte. */
#pragma once

#include "snapshot/history/catalog.h"

/* ---- DAGs over a few blocks, so that they share most ----
 * The leaves of a family are nearly alike, and become deltas of one another. */

enum {
    DAG_BLOCKS = 44,
    DAG_MOST_TOPS = 4
};

struct dag {
    unsigned number;
    unsigned tops[DAG_MOST_TOPS], top_count;
};

struct dag dag_at_random(unsigned number);

/* What a client knows of earlier DAGs, as a backup's cache does. Zeros for what it has not met. */
struct dag_cache {
    sherd_address addresses[DAG_BLOCKS];
};

/* Rests for up to `longest_rest_ns` after each top, and adds to the cache. If it `reuses`, it
 * points to the blocks in the cache without writing them, though they may have been collected. */
status dag_store(sherd_store *store, const struct dag *dag, int64_t longest_rest_ns,
                 struct dag_cache *cache, bool reuses);

/* ERR_MISSING only for the root; ERR_CORRUPT for any block below it that cannot be read. */
status dag_read(sherd_store *store, const struct dag *dag);
status dag_forget(sherd_store *store, const struct dag *dag);

/* ---- Versions of a file, each of which says which it is and differs a little from the rest ----
 */

status stream_store(sherd_store *store, const char *series, unsigned version,
                    struct snapshot *snapshot);

/* `path` is NULL for a stream. */
status file_read(sherd_store *store, const struct snapshot *snapshot, const char *path,
                 unsigned *version);

#define VOLUME_SERIES "volume"
#define VOLUME_FILE "file"

/* Takes the volume over and commits each version from `*tried` + 1 to `last`, as a mount would.
 * Keeps both numbers current throughout. */
status volume_store(sherd_store *store, unsigned last, unsigned *tried, unsigned *acknowledged);

/* 0 if the volume has no file yet. */
status volume_read(sherd_store *store, unsigned *version);
