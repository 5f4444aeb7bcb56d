/* A storage server holds some disks and their index, and writes the supernodes that it is given. A
 * local store has one, and a cluster has many. This module puts its parts together, and serves the
 * calls of cluster/calls/ with them. */
#pragma once

#include "storaged/disk/disk.h"

#define INDEX_FOLDER "index"

struct foreign_disks;
struct storage;

/* Opens the index in `folder` and replays the disks, which stay the caller's and must outlive the
 * server. `peers` reaches every disk of the store; NULL means that this server has them all. */
status storage_open(const struct env *env, struct coordinator *coordinator, struct transport *peers,
                    struct disk_list *disks, const char *folder, struct index_policy policy,
                    struct storage **out);

/* No call may be under way. Takes NULL. */
void storage_close(struct storage *storage);

/* Whether its own folder hung when it was opened. The index is then in memory. */
bool storage_folder_hangs(const struct storage *storage);

/* For a cluster's server, before it serves. Its disks were opened by `map`. The foreign disks must
 * outlive the server. */
void storage_join_cluster(struct storage *storage, uint32_t number, struct map *map,
                          struct foreign_disks *foreign_disks);

struct maintenance *storage_maintenance(struct storage *storage);
struct disk_upkeep *storage_upkeep(struct storage *storage);
struct index *storage_index(struct storage *storage);

/* For one thread. As stall_check, for the calls that wait only for one disk and for the index. */
unsigned storage_check_stall(struct storage *storage);

/* Calls into this server, copying nothing. Lives as long as the server. */
struct transport *storage_transport(struct storage *storage);

/* Recovers the tail of each chain that a crash has left unfinished. */
status storage_settle(struct storage *storage);

/* Whether the index knows a later synchrun than any of this server's disks holds. */
status storage_is_ahead_of_disks(struct storage *storage, bool *is_ahead);
