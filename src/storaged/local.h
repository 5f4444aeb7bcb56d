/* The disks of a local store, and its coordinator: a map in the label of every disk. The newest map
 * found is the map, and a change counts once a majority of the disks that vote has it,
 * both before the change and after. */
#pragma once

#include "storaged/storage.h"

#define LOCAL_NODE "local"

struct local;

/* The map in a store's own folder. It takes no lock. */
status local_read_map(const struct env *env, const char *folder, struct map **out);

/* ERR_REFUSED unless more than half of the disks that vote are `with`. */
status local_check_majority(const struct map *map, const bool *with);

/* Locks the store, and finds its disks by their ids. ERR_RETRY if another process has it. */
status local_open(const struct env *env, const char *folder, struct local **out);
void local_close(struct local *local);

/* Holds off collections for a while, so that the jobs of the last owner can come to this one. */
void local_await_jobs(struct local *local, int64_t duration_ns);

/* These live as long as `local`. */
struct coordinator *local_coordinator(struct local *local);
struct disk_list *local_disks(struct local *local);
const char *local_folder(const struct local *local);
