/* A label is the file, on each disk and in a local store's folder, that holds the disk's id and the
 * map with its keys. It is kept twice, so that no one damaged file costs a disk. */
#pragma once

#include "base/env.h"
#include "cluster/map/map.h"

enum {
    STORE_FORMAT = 2
};

struct label {
    bool has_disk_id; /* false in the store's folder */
    uint8_t disk_id[ID_BYTES];
    struct map *map; /* the reader releases it */
};

/* ERR_MISSING if the folder has no label, ERR_CORRUPT if both copies are damaged, and ERR_NEWER
 * for a later format. */
status label_read(const struct env *env, const char *folder, struct label *out);

/* Durable on return. `disk_id` is NULL for the store's folder. */
status label_write(const struct env *env, const char *folder, const uint8_t *disk_id,
                   const struct map *map);

/* Reads both copies from the medium, and counts those that are missing or damaged. */
status label_check(const struct env *env, const char *folder, unsigned *damaged);

/* Overwrites and deletes both copies, and so the keys. It leaves a note of which disk this was. */
status label_wipe(const struct env *env, const char *folder, const uint8_t *disk_id);

/* Sets `is_known` and `disk_id` if the folder is a disk of this map's store: by its label, or by
 * such a note, in which case it gets a label again. ERR_EXISTS for any other label. */
status label_identify(const struct env *env, const char *folder, const struct map *map,
                      uint8_t disk_id[ID_BYTES], bool *is_known);

/* Whether a name in a folder is a label, a draft of one, that note or the lock. */
bool label_owns_name(const char *name);
