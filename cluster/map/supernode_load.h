/* Works out how much data each supernode holds, and which must split because of it. It only edits a
 * map.
 *
 * Blocks that are placed by their hash spread evenly, so a supernode's weight is its share of the
 * key space. Routed blocks, which are placed by their folder, do not spread evenly. While a store
 * has any, each writer notes in the map what its supernode holds, and splits it if that is too
 * much. All bytes here are those on all of a supernode's disks together. */
#pragma once

#include "cluster/map/map.h"

/* Of a whole map. */
struct load {
    uint64_t routed_bytes, hashed_bytes;
    uint64_t limit_bytes; /* of routed blocks in one supernode */
    size_t deep_splits;   /* so far */
    bool is_weighed;      /* every supernode is */
};

struct load load_of(const struct map *map);

/* At least 1. Only weights of one map can be compared. */
uint64_t load_weight(const struct load *load, const Pb__Supernode *supernode);

/* The most that one routed block counts for. No split divides a block, so one that was too heavy by
 * itself would have its supernode halved for nothing, down to the last bit. */
uint64_t load_heaviest_block(const struct map *map);

/* Whether a supernode is too heavy, and can split. */
bool load_must_split(const struct load *load, const Pb__Supernode *supernode);

/* Whether no supernode waits to be weighed or to split. */
bool load_is_settled(const struct map *map);

struct supernode_weight {
    uint64_t routed_bytes, hashed_bytes;
};

/* Whether what was measured differs enough from the map to be noted there. */
bool load_has_drifted(const struct map *map, const struct load *load,
                      const Pb__Supernode *supernode, struct supernode_weight weight);
void load_note(Pb__Supernode *supernode, struct supernode_weight weight);

enum {
    PROFILE_POINTS = 1024
};

/* How a supernode's routed bytes lie in the key space, in fixed memory. Starts zeroed. */
struct profile {
    uint64_t bytes;
    uint64_t grain_bytes; /* a point takes in blocks until it has this many */
    size_t count;
    struct profile_point {
        uint64_t route, bytes;
    } points[PROFILE_POINTS];
};

/* Routes come in rising order. */
void profile_add(struct profile *profile, uint64_t route, uint64_t bytes);

/* Halves a supernode, and each half in turn, until none is too heavy as far as the profile can
 * tell. ERR_RETRY if it need not split. */
status load_split(struct map *map, struct prefix prefix, const struct profile *profile);
