/* A cluster of nodes with one disk each, which holds only the routes and sizes of blocks. The
 * map controller keeps its map, and its supernodes are weighed and split as their writers would. */
#pragma once

#include "cluster/membership/coordinator.h"

enum {
    WIDTH = 12,
    LEAF_CLASS = 3,
    STRONG_CLASS = 6
};

struct piece {
    uint64_t route;
    uint64_t bytes; /* on all the disks */
};

struct pieces ARRAY_OF(struct piece);

struct cluster {
    struct coordinator coordinator;
    struct transport transport;
    struct map *map;
    bool is_routed;
    struct pieces pieces; /* in the order of their routes */
    uint64_t stored_bytes, moved_bytes;
};

/* A `component_bytes` of 0 is the default. Close it after a failure too. */
status cluster_open(struct cluster *cluster, unsigned nodes, uint64_t component_bytes,
                    bool is_routed);
void cluster_close(struct cluster *cluster);

/* Takes in blocks, which it sorts, and works until the map is at rest. */
status cluster_store(struct cluster *cluster, struct pieces *pieces);

/* What the fullest node holds, over the mean. */
double cluster_imbalance(const struct cluster *cluster);
