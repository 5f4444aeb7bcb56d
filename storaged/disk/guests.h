/* Disks of this store that a server has, and that the map gives to another.
 *
 * One may be an old copy of a disk that is still in service, so they are only read. They have an
 * index of their own, and no chain of this server knows of them. */
#pragma once

#include "storaged/disk/disk.h"

struct guests;

/* `folder` is the server's own. */
status guests_new(const struct env *env, const char *folder, struct guests **out);

/* No call may be under way. Takes NULL. */
void guests_free(struct guests *guests);

/* Opens a disk and indexes it. Only before the first call that serves. */
status guests_admit(struct guests *guests, const char *path, const struct map *map,
                    uint32_t number);

/* All that were ever admitted. */
const struct disk_numbers *guests_numbers(const struct guests *guests);

/* Has only survey, read_record, fetch and describe. */
struct transport *guests_transport(struct guests *guests);

/* Whether this disk is the guest at this resolved path. Takes NULL. */
bool guests_have(struct guests *guests, uint32_t number, const char *path);

/* Closes one, once the reads under way have ended. */
void guests_release(struct guests *guests, uint32_t number);
