/* The proxy's calls to the storage servers about deletion: recording marks (deletions, locks and
 * events), reading them back, and giving orders to the garbage collector. */
#pragma once

#include "cluster/rpc/proxy_api.h"
#include "proto/gc.pb-c.h"
#include "proto/progress.h"
#include "proto/root_mark.h"
#include "proxyd/proxy.h"

/* The result is ERR_REFUSED for a lock that stands in the way, ERR_MISSING, ERR_EXISTS or OK, and
 * `until_seconds` is of the lock that there was. */
status proxy_mark(struct proxy *proxy, const struct mark *mark, Pb__AddMarkReply *out);
status proxy_find_lock(struct proxy *proxy, struct slice key, int64_t *until_seconds);

/* Gives some marks of one supernode, or none, and says where the next page starts. */
status proxy_read_log(struct proxy *proxy, const Pb__ReadStoreLogRequest *page, struct arena *arena,
                      Pb__ReadStoreLogReply *out);

/* Begins a piece of the collector's work, or polls it. The ticket names that work, and is cleared
 * once it is done. */
status proxy_order_collector(struct proxy *proxy, Pb__CollectorTask task, Pb__GcProgress *progress,
                             Pb__CollectorReply *out);

/* Lets a collection that is under way get a little further. `ticket` starts at 0. */
status proxy_advance_gc(struct proxy *proxy, uint64_t *order_id);
