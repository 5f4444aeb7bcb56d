/* A job's lease, and the client's side of job rollover. A background thread renews the lease, and
 * rolls the job over when a garbage collection waits for that. Every call is thread-safe.
 *
 * The problem: the blocks of a backup have no root until the backup ends, so to the collector they
 * look like garbage. It therefore frees nothing that a job of an older generation might still point
 * to, and one backup that runs for days would hold up every collection.
 *
 * The rule: the lease tracks the job's frontier, which is every block that the job has written or
 * found stored and has not yet pointed to. All the job's work hangs below the frontier. When the
 * proxy says that a collection waits, the lease holds back new writes, waits for those under way,
 * and has the proxy write a temporary checkpoint root over the frontier. The job then moves to the
 * present generation, and the collector sees its work as ordinary live data.
 * proxyd/write/job_rollover.c is the proxy's side.
 *
 * This keeps invariant 4 (children first): the children that the job will point to stay durable and
 * visible to it. A frontier that is too large for one root is folded into blocks of pointers, which
 * keeps invariant 7 (bounded memory). */
#pragma once

#include "base/error.h"
#include "client/include/sherd.h"

struct lease;

status lease_start(sherd_job *job, struct lease **out);

/* Ends the job's checkpoint, if the store answers. Takes NULL. */
void lease_end(struct lease *lease);

/* Every write lies between these two calls, so that no rollover can happen in the middle of it. */
void lease_enter(struct lease *lease);
void lease_leave(struct lease *lease);

/* Updates the frontier after a batch was written: its blocks join, and their children leave. */
status lease_note(struct lease *lease, const sherd_batch *batch, bool is_root);

/* Adds a stored block to the frontier. That alone causes no checkpoint until a collection asks for
 * one. */
status lease_keep(struct lease *lease, const sherd_address *address);
