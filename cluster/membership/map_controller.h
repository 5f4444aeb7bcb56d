/* Keeps the map in step with the disks. It gives up on disks that stay away, empties those that are
 * being drained, raises the default class as disks are added, and has supernodes split and spread
 * as the store grows. It changes only the map; each supernode's writer then moves the data. Any
 * number of processes may run it at once. */
#pragma once

#include "base/env.h"
#include "cluster/membership/disk_inventory.h"

struct map_control {
    bool skips_settling; /* an absent disk is lost now, with no settling time */
    bool may_split;      /* somebody is going to carry a split out */
};

/* Makes one round of decisions. Sets `changed` if there were any. */
status map_control_step(const struct env *env, struct coordinator *coordinator,
                        struct transport *transport, struct map_control how, bool *changed);

/* What a process that controls the map all the time keeps from round to round. Starts zeroed. */
struct map_controller {
    struct disk_inventory inventory; /* of differing ages */
    uint32_t next_disk;
    uint64_t map_version, membership_version; /* at the last decision */
    bool is_due;
};

/* A round that asks only a few disks in turn, and those that have come or gone. If what it then
 * knows calls for a change, it asks all of them and decides anew, as map_control_step does. */
status map_controller_tick(struct map_controller *controller, const struct env *env,
                           struct coordinator *coordinator, struct transport *transport);
void map_controller_free(struct map_controller *controller);
