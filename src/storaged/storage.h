/* A storage server: some disks, their index, and the writing of the supernodes it is given. */
#pragma once

#include "storaged/disk.h"

struct storage;

/* Opens the index and replays the disks, which stay the caller's and must outlive the server.
 * `peers` reaches every disk of the store; NULL means that this server has them all. */
status storage_open(const struct env *env, struct coordinator *coordinator, struct transport *peers,
                    const struct disk_list *disks, const char *index_path, struct storage **out);

/* No call may be under way. Takes NULL. */
void storage_close(struct storage *storage);

/* Calls into this server, copying nothing. Lives as long as the server. */
struct transport *storage_transport(struct storage *storage);

/* Rules on the last synchrun of each chain that a crash has left unfinished. */
status storage_settle(struct storage *storage);

/* Begins a term in each supernode that this server ought to write, unless it has one and no disk
 * has come or gone since. A server with peers calls this often. */
status storage_tend(struct storage *storage);
