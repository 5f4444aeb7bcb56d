/* The collector drives garbage collection. It does its work on a thread of its own, one phase for
 * each order, so that no call has to wait for a count. phases.h explains the phases.
 *
 * Every storage server has a collector, but only the one on the first supernode's writer is used.
 * Every call is thread-safe. */
#pragma once

#include "base/pool.h"
#include "cluster/calls/transport.h"
#include "cluster/membership/coordinator.h"
#include "gc/count/count_source.h"

/* What a collector needs of the server that it runs in. All of it must outlive the collector. */
struct collector_host {
    const struct env *env;
    struct coordinator *coordinator;
    struct transport *transport;
    struct pool *pool;
    bool has_peers;                     /* it is part of a cluster */
    struct scratch_store *scratch;      /* for the counts that do not fit in memory */
    bool (*has_clients)(void *context); /* whether a backup or a restore is being served */
    void *context;
};

struct collector;

status collector_new(const struct collector_host *host, struct collector **out);

/* Cuts short the work under way, and refuses any more. Both take NULL. */
void collector_stop(struct collector *collector);
void collector_free(struct collector *collector);

/* Begins the work of an order, or polls it. It waits for a moment at most. */
status collector_request(struct collector *collector, const Pb__CollectorRequest *order,
                         Pb__CollectorReply *out);

/* Whether a run or a count is under way, on any server. */
bool collector_is_at_work(struct collector *collector);

/* Goes on with a run that is under way, and begins one when that is due. For one thread. */
void collector_run_if_due(struct collector *collector);
