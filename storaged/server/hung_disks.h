/* The disks that hung while a cluster's server was opening them. It serves without them, and a
 * thread takes each into service as soon as it answers. */
#pragma once

#include "storaged/maintenance/disk_upkeep.h"

struct hung_disks;

status hung_disks_new(const struct env *env, struct hung_disks **out);

/* Only before the set is shared. */
status hung_disks_add(struct hung_disks *set, const char *path);

/* Whether the disk at this path is still awaited. Thread-safe. */
bool hung_disks_have(const struct hung_disks *set, const char *path);

status hung_disks_start(struct hung_disks *set, struct disk_upkeep *upkeep);

/* These take NULL. The first waits for a try under way, and must come before the second. */
void hung_disks_stop(struct hung_disks *set);
void hung_disks_free(struct hung_disks *set);
