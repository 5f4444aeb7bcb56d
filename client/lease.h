/* A job's lease. A thread renews it, and rolls the job over when a collection waits for that.
 *
 * It tracks the job's frontier: what the job has written or found stored, and has not yet pointed
 * to. A checkpoint root over that keeps all the job's work alive. Every call is thread-safe. */
#pragma once

#include "base/error.h"
#include "client/include/sherd.h"

struct lease;

status lease_start(sherd_job *job, struct lease **out);

/* Ends the job's checkpoint, if the store answers. Takes NULL. */
void lease_end(struct lease *lease);

/* A write lies between these two, so that no roll-over falls into it. */
void lease_enter(struct lease *lease);
void lease_leave(struct lease *lease);

/* Takes a batch that was written into the frontier. */
status lease_note(struct lease *lease, const sherd_batch *batch, bool is_root);

/* The same for a stored block. That alone causes no checkpoint until a collection asks for one. */
status lease_keep(struct lease *lease, const sherd_address *address);
