/* A server's background work, a step at a time. In order of rank: relieving disks that are
 * nearly full; rebuilding and moving data, the
 * most endangered first; forgetting trails; tidying its disks; recoding; scrubbing. Every call is
 * thread-safe. */
#pragma once

#include "cluster/calls/transport.h"

struct storage;
struct care;

status care_new(struct storage *storage, struct care **out);
void care_free(struct care *care);

/* A backup or a restore has asked something of this server. */
void care_note_client(struct care *care);
bool care_has_clients(struct care *care);

/* Serves the transport's `mend`. It may pause briefly instead of working. */
status care_step(struct care *care, enum mend_order order, struct backlog *out);

/* Checks a little more of this server's disks, if a round of that is due. Sets `busy` if it is. */
status care_patrol(struct care *care, bool *busy);

/* For a write that has met a full disk. Returns whether to try it again, since room was made or
 * other servers may be making it. `since_ns` starts at 0. */
bool care_make_room(struct care *care, int64_t *since_ns);
