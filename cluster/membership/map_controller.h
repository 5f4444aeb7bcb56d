/* Keeps the map in step with the disks. It gives up on disks that stay away, empties those that are
 * being drained, raises the default class as disks are added, and has supernodes split and spread
 * as the store grows. It changes only the map; each supernode's writer then moves the data. Any
 * number of processes may run it at once. */
#pragma once

#include "base/env.h"
#include "cluster/membership/coordinator.h"

struct map_control {
    bool skips_settling; /* an absent disk is lost now, with no settling time */
    bool may_split;      /* somebody is going to carry a split out */
};

/* Makes one round of decisions. Sets `changed` if there were any. */
status map_control_step(const struct env *env, struct coordinator *coordinator,
                        struct transport *transport, struct map_control how, bool *changed);
