/* A server's background work, a step at a time. In order of rank: relieving disks that are
 * nearly full; rebuilding and moving data, the
 * most endangered first; forgetting trails; tidying its disks; recoding; scrubbing. Every call is
 * thread-safe. */
#pragma once

#include "storaged/chain/chain.h"

struct maintenance;

status maintenance_new(struct chain_set *chain_set, struct maintenance **out);
void maintenance_free(struct maintenance *maintenance);

/* A backup or a restore has asked something of this server. */
void maintenance_note_client(struct maintenance *maintenance);
bool maintenance_has_clients(struct maintenance *maintenance);

/* Serves the transport's `maintain`. It may pause briefly instead of working. */
status maintenance_step(struct maintenance *maintenance, enum maintenance_order order,
                        struct backlog *out);

/* Checks a little more of this server's disks, if a round of that is due. Sets `busy` if it is. */
status maintenance_scrub(struct maintenance *maintenance, bool *busy);

/* For a write that has met a full disk. Returns whether to try it again, since room was made or
 * other servers may be making it. `since_ns` starts at 0. */
bool maintenance_make_room(struct maintenance *maintenance, int64_t *since_ns);
