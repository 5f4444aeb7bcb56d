/* What etcd is to a simulated cluster: one map, and leases that run out. */
#pragma once

#include "cluster/map/map.h"
#include "cluster/membership/consensus.h"

struct machine;

struct lease {
    uint32_t server;
    int64_t ends_ns; /* 0 once it has ended */
    struct buffer announcement;
};

/* Starts zeroed. */
struct accord {
    int64_t revision; /* of the map */
    int64_t moment;   /* rises with any change */
    struct buffer bytes;
    struct map *map; /* the same, decoded */
    struct ARRAY_OF(struct lease) leases;
    bool is_down;
    /* May be NULL. It hears of each call and each event of a watch, with the size of its values. */
    void (*listener)(const struct machine *machine, size_t bytes);
};

/* For the running process. */
struct consensus *accord_join(struct accord *accord);
