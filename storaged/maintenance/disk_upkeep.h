/* The upkeep of a server's own disks while it runs: taking new ones into service (add_disk.c), and
 * keeping the labels right (label_upkeep.c), which hold the only copies of the store's keys. */
#pragma once

#include "storaged/chain/chain.h"
#include "storaged/disk/foreign_disks.h"

struct disk_upkeep {
    const struct server_context *server;
    struct chain_set *chain_set;
    struct monitor *adding_disk;         /* held while a disk is added or wiped */
    struct foreign_disks *foreign_disks; /* that `add_disk` may take over; may be NULL */
};

/* Adds a disk to the server that has the disk `sibling`. */
status upkeep_add_disk(struct disk_upkeep *upkeep, uint32_t sibling, const char *path,
                       uint64_t capacity_bytes);

/* Takes a disk that the map gives this server into service, unless it is in service already. */
status upkeep_resume_disk(struct disk_upkeep *upkeep, const struct map *map, uint32_t number);

/* Wipes the label of each of this server's disks that was removed, if it can be reached. */
void upkeep_wipe_removed(struct disk_upkeep *upkeep);

/* Does that too, and then reads every label back and rewrites those that are damaged. */
status upkeep_repair_labels(struct disk_upkeep *upkeep, uint64_t *repaired);
