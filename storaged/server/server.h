/* A storage server: some disks, their index, and the writing of the supernodes it is given. */
#pragma once

#include "storaged/disk/disk.h"

#define INDEX_FOLDER "index"

struct foreign_disks;
struct storage;

/* Opens the index in `folder` and replays the disks, which stay the caller's and must outlive the
 * server. `peers` reaches every disk of the store; NULL means that this server has them all. */
status storage_open(const struct env *env, struct coordinator *coordinator, struct transport *peers,
                    struct disk_list *disks, const char *folder, struct storage **out);

/* No call may be under way. Takes NULL. */
void storage_close(struct storage *storage);

/* Whether its own folder hung when it was opened. The index is then in memory. */
bool storage_folder_hangs(const struct storage *storage);

/* For the background tasks of a cluster. */
struct disk_upkeep *storage_upkeep(struct storage *storage);

/* Calls into this server, copying nothing. Lives as long as the server. */
struct transport *storage_transport(struct storage *storage);

/* Rules on the last synchrun of each chain that a crash has left unfinished. */
status storage_settle(struct storage *storage);

/* Begins a term in each supernode that this server ought to write, unless it has one and no disk
 * has come or gone since. A server with peers calls this often. */
status storage_tend(struct storage *storage);

/* Whether this server is the one to act as the steward: it writes the first supernode. */
bool storage_is_map_controller(struct storage *storage);

/* A step of the background scrub. Sets `busy` while a round is under way. */
status storage_scrub_step(struct storage *storage, bool *busy);

/* For the steward: goes on with a collection, or begins one that is due. */
void storage_collect(struct storage *storage);

/* Takes NULL. */
void storage_stop_collecting(struct storage *storage);

/* Whether the index knows a later synchrun than any of this server's disks holds. */
status storage_is_ahead_of_disks(struct storage *storage, bool *is_ahead);

void storage_mind_ballast(struct storage *storage);
