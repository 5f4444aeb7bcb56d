/* A foreign disk is a disk of this store that a server has, and that the map gives to another
 * server.
 *
 * It may be an old copy of a disk that is still in service, so it is only read. Foreign disks have
 * an index of their own, and no chain of this server knows of them. */
#pragma once

#include "storaged/disk/disk.h"

struct foreign_disks;

/* `folder` is the server's own. */
status foreign_disks_new(const struct env *env, const char *folder, struct foreign_disks **out);

/* No call may be under way. Takes NULL. */
void foreign_disks_free(struct foreign_disks *set);

/* Opens a disk and indexes it. Only before the first call that serves. */
status foreign_disks_admit(struct foreign_disks *set, const char *path, const struct map *map,
                           uint32_t number);

/* All that were ever admitted. */
const struct disk_numbers *foreign_disks_numbers(const struct foreign_disks *set);

/* Has only survey, read_record, fetch and describe. */
struct transport *foreign_disks_transport(struct foreign_disks *set);

/* Whether this is a foreign disk, at this resolved path. Takes NULL. */
bool foreign_disks_have(struct foreign_disks *set, uint32_t number, const char *path);

/* Closes one, once the reads under way have ended. */
void foreign_disks_release(struct foreign_disks *set, uint32_t number);
