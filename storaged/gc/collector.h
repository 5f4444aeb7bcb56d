/* The collector takes a run through its phases, one for each order. The map says how far a run has
 * come, so any server can take it up:
 *
 *   idle       count, and condemn; then the generation rises
 *   condemned  wait for the older jobs, and fence them
 *   fenced     recount, and revive
 *   decided    record the deaths
 *
 * A phase that is cut short is done again under a new stamp, and that voids a collector which was
 * only paused. Every call is thread-safe. */
#pragma once

#include "gc/count/audit.h"
#include "gc/count/count.h"
#include "storaged/chain/view.h"
#include "storaged/maintenance/maintenance.h"

struct collector;

/* `folder` is for scratch files. All three must outlive the collector. */
status collector_new(const struct server_context *server, struct maintenance *maintenance,
                     const char *folder, struct collector **out);

/* Cuts short the work under way, and refuses any more. Both take NULL. */
void collector_stop(struct collector *collector);
void collector_free(struct collector *collector);

/* Begins the work of an order, or asks after it. It waits for a moment at most. */
status collector_request(struct collector *collector, const Pb__CollectorRequest *order,
                         Pb__CollectorReply *out);

/* Whether a run or a count is under way, on any server. */
bool collector_is_at_work(struct collector *collector);

/* Goes on with a run that is under way, and begins one when that is due. For one thread. */
void collector_tend(struct collector *collector);

/* ---- phases.c ---- */

struct collection {
    const struct server_context *server;
    const char *folder;
    struct maintenance *maintenance;
    const atomic_bool *stopping;
    Pb__CollectorRequest order;
    Pb__CollectorReply result;
};

status collection_run(struct collection *collection);
