/* The steward keeps the map in step with the disks: it gives up on those that stay away, empties
 * those that are leaving, and has the default class follow and supernodes split and spread as the
 * store grows. It changes the map only; each supernode's writer then brings the data. Any number
 * may act at once. */
#pragma once

#include "base/env.h"
#include "cluster/membership/coordinator.h"

struct map_control {
    bool hurries;   /* an absent disk is lost now, with no settling time */
    bool may_split; /* somebody is going to carry a split out */
};

/* Makes one round of decisions. Sets `changed` if there were any. */
status map_control_step(const struct env *env, struct coordinator *coordinator,
                        struct transport *transport, struct map_control how, bool *changed);
