/* The upkeep of a server's own disks while it runs: taking new ones into service (add_disk.c), and
 * keeping the labels right (label_upkeep.c), which hold the only copies of the store's keys. */
#pragma once

#include "storaged/chain/chain.h"
#include "storaged/disk/foreign_disks.h"

struct disk_upkeep {
    const struct server_context *server;
    struct chain_set *chain_set;
    struct monitor *adding_disk; /* held while a disk is added or wiped */

    /* The rest is only set in a cluster. */
    struct foreign_disks *foreign_disks; /* that upkeep_add_disk may take over */
    uint32_t server_number;
    struct map *disks_map;     /* the last map by which we have looked for our disks */
    uint64_t labelled_version; /* of the map that the labels were last given */
    uint64_t wiped;            /* a sum of the numbers of the removed disks that were wiped */
};

/* Whether the map gives a disk to this server, and it has not been removed. */
bool disk_belongs_to(const struct map *map, uint32_t server, uint32_t number);

/* Adds a disk to the server that has the disk `sibling`. */
status upkeep_add_disk(struct disk_upkeep *upkeep, uint32_t sibling, const char *path,
                       uint64_t capacity_bytes);

/* Takes a disk that the map gives this server into service, unless it is in service already. The
 * first looks for it where the map says. ERR_UNAVAILABLE if it hangs. */
status upkeep_resume_disk(struct disk_upkeep *upkeep, const struct map *map, uint32_t number);
status upkeep_resume_disk_at(struct disk_upkeep *upkeep, const struct map *map, uint32_t number,
                             const char *path);

/* For one thread of a cluster's server. Opens the disks that the map has newly given it, puts the
 * map in every label, and wipes the labels of the disks that were removed. */
void upkeep_follow_map(struct disk_upkeep *upkeep);
void upkeep_write_labels(struct disk_upkeep *upkeep);

/* Wipes the labels of removed disks, reads all others back, and rewrites those that are damaged. */
status upkeep_repair_labels(struct disk_upkeep *upkeep, uint64_t *repaired);
