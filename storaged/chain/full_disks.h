/* Writing goes on around disks that are full or read-only. Those stay in service for reads, and
 * stand-in disks take the new records. The small records of forgetting and collecting are always
 * written that way, and backups are as long as they keep their margin against failures. */
#pragma once

#include "storaged/chain/server_context.h"

/* Asks the disks what they take, and moves components off those that take nothing and back to those
 * that do again. Unless `refused_class` is 0, a write of that class has met a full disk: the full
 * ones are then passed over too, if it keeps its margin. */
status storage_review_intake(const struct server_context *server, unsigned refused_class);

/* Changes with what the map says that the disks take. A refused write is worth another try if this
 * differs from when it began, whichever writer's review has changed it. */
uint64_t storage_intake_version(const struct server_context *server);

/* ERR_FULL if a full disk's stand-ins would leave blocks of this class with less margin. */
status intake_check_margin(const struct server_context *server, const struct map *map,
                           const Pb__Supernode *supernode, unsigned redundancy);
