/* Maintenance is all the work that a storage server does besides serving reads and writes. The
 * table in maintenance.c lists every task, in order of rank.
 *
 * A cluster's server runs the tasks from timers. A local store has no timers, and runs the same
 * tasks a step at a time when a command such as `sherd rebuild` or `sherd gc` asks for them.
 * Every call is thread-safe. */
#pragma once

#include "storaged/maintenance/disk_upkeep.h"

struct maintenance;

/* `upkeep` must outlive the result. */
status maintenance_new(struct disk_upkeep *upkeep, struct maintenance **out);

/* The timers must have been stopped. Takes NULL. */
void maintenance_free(struct maintenance *maintenance);

/* Call maintenance_stop_timers even after a failure. It also stops the collector. */
status maintenance_start_timers(struct maintenance *maintenance);
void maintenance_stop_timers(struct maintenance *maintenance);

/* Notes that a backup or a restore has asked something of this server, so that tasks give way. */
void maintenance_note_client(struct maintenance *maintenance);
bool maintenance_has_clients(struct maintenance *maintenance);

/* Serves the transport's `maintain`. It may pause briefly instead of working. */
status maintenance_step(struct maintenance *maintenance, enum maintenance_order order,
                        Pb__MaintainReply *out);

/* For a write that has met a full disk. Returns whether to try it again, since room was made or
 * other servers may be making it. `since_ns` starts at 0. */
bool maintenance_make_room(struct maintenance *maintenance, int64_t *since_ns);
