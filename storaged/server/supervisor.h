/* Watches a cluster's storage server from within, so that a sick one is never worse than a dead
 * one.
 *
 * A server steps down if its index fails or hangs, if calls to its disks do not end, or if it keeps
 * running out of memory or descriptors. It drops its connections and announces no disks, only the
 * reason, so the others take over as if it had died. It then closes its engine and opens a new one.
 * To the store that is a restart, so nothing that was acknowledged depends on it. Each relapse
 * doubles the time for which it stays away.
 *
 * A small index whose folder refuses writes moves to memory (index/kv.h), and the server goes on
 * serving. Once the folder works again, the engine is opened anew on it. */
#pragma once

#include "storaged/server/cluster_engine.h"

struct supervisor;

/* Opens the first engine, and takes the lease. A failure of that is returned, and not tried again.
 */
status supervisor_start(const struct engine_host *host, struct supervisor **out);

/* Closes the engine. Takes NULL. */
void supervisor_stop(struct supervisor *supervisor);
