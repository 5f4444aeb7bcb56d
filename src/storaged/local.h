/* The disks of a local store, and its coordinator: a map in the label of every disk. The newest map
 * found is the map, and a change counts once a majority of the disks has it. */
#pragma once

#include "storaged/storage.h"

struct local;

/* The map in a store's own folder. It takes no lock. */
status local_read_map(const struct env *env, const char *folder, struct map **out);

/* Locks the store, and finds its disks by their ids. ERR_RETRY if another process has it. */
status local_open(const struct env *env, const char *folder, struct local **out);
void local_close(struct local *local);

/* These live as long as `local`. */
struct coordinator *local_coordinator(struct local *local);
const struct disk_list *local_disks(const struct local *local);
const char *local_folder(const struct local *local);
