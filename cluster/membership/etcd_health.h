/* Asks each member of etcd how it is, for `status`. */
#pragma once

#include "base/pool.h"
#include "cluster/membership/etcd_gateway.h"

enum {
    ETCD_MAX_MEMBERS = 2 * ETCD_MAX_ENDPOINTS
};

struct etcd_member {
    char endpoint[320];
    bool is_up, is_leader, has_leader, is_full;
    char id[24]; /* this and the next are empty if they are not known */
    char version[32];
    char trouble[256]; /* why it is not up, or the alarm that it has raised */
};

struct etcd_health {
    struct etcd_member members[ETCD_MAX_MEMBERS];
    size_t count;
};

/* Lists the members that `settings` names, and then any others that they know of. That takes at
 * most two rounds of `round_ns`, if the pool has a thread for each member. */
void etcd_health_take(const struct env *env, struct gateway *gateway,
                      const struct etcd_settings *settings, struct pool *pool, int64_t round_ns,
                      struct etcd_health *out);
