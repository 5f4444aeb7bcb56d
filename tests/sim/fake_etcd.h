/* What etcd is to a simulated cluster: one map, and leases that run out. */
#pragma once

#include "cluster/map/map.h"
#include "cluster/membership/consensus.h"

struct lease {
    uint32_t server;
    int64_t ends_ns;
    struct buffer announcement;
};

/* Starts zeroed. */
struct accord {
    int64_t revision;
    struct buffer bytes;
    struct map *map; /* the same, decoded */
    struct ARRAY_OF(struct lease) leases;
    bool is_down;
};

/* For the running process. */
struct consensus *accord_join(struct accord *accord);
