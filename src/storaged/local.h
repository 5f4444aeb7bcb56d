/* The disks of a local store, and its coordinator: a map in the label of every disk. The newest map
 * found is the map, and a change counts once a majority of the disks has it. */
#pragma once

#include "storaged/storage.h"

struct local;

/* Locks the store, waiting for whoever has it, and finds its disks by their ids. */
status local_open(const struct env *env, const char *folder, struct local **out);
void local_close(struct local *local);

/* These live as long as `local`. */
struct coordinator *local_coordinator(struct local *local);
const struct disk_list *local_disks(const struct local *local);
const char *local_folder(const struct local *local);

/* Warns of each disk that is not there, and returns how many. */
size_t local_warn_of_absent(struct local *local);
