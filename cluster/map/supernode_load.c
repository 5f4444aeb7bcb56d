#include "cluster/map/supernode_load.h"

enum {
    /* A disk holds at least this many heavy components, which lets the balancer even it out. */
    COMPONENTS_PER_DISK = 4,
    /* Supernodes never merge, so a young store must not split what will soon be light. */
    SMALLEST_PART = 1024, /* of the largest component */
    SMALLEST_BYTES = 1 << 20,
    LEAST_BLOCKS = 4, /* a supernode with no more routed ones never splits for them */
    /* A weight is noted anew when it is off by these parts of itself and of the smallest split. */
    DRIFT_PART = 8,
    NOISE_PART = 16,
    /* Fewer say too little about where the bytes lie. */
    LEAST_POINTS = 8
};

/* A supernode of the whole key space weighs this much, where nothing is routed. */
static const uint64_t whole_share = UINT64_C(1) << 32;

static uint64_t largest_bytes(const struct map *map)
{
    return MIN(map_tuning(map).component_bytes, UINT64_MAX / MAX_WIDTH) * map_width(map);
}

static uint64_t smallest_bytes(const struct map *map)
{
    return MAX(largest_bytes(map) / SMALLEST_PART, SMALLEST_BYTES);
}

static uint64_t limit_of(const struct map *map, uint64_t total_bytes)
{
    uint64_t disks = 0, limit = largest_bytes(map);
    for (size_t i = 0; i < map_disk_count(map); i++)
        disks += map_disk_serves(map, i);
    /* Otherwise each supernode lies evenly on all the disks. */
    if (disks && map_width(map) % disks != 0)
        limit = MIN(limit, total_bytes / disks / COMPONENTS_PER_DISK * map_width(map));
    return MAX(limit, smallest_bytes(map));
}

struct load load_of(const struct map *map)
{
    struct load load = {.is_weighed = true};
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        const Pb__Supernode *supernode = map_supernode(map, i);
        load.routed_bytes += supernode->routed_bytes;
        load.hashed_bytes += supernode->hashed_bytes;
        load.is_weighed &= supernode->is_weighed;
        load.deep_splits += supernode->prefix_bits << MAP_MAX_SPLIT_LENGTH != 0;
    }
    load.limit_bytes = limit_of(map, load.routed_bytes + load.hashed_bytes);
    return load;
}

uint64_t load_weight(const struct load *load, const Pb__Supernode *supernode)
{
    /* Each supernode's hashed bytes are a rough guess, and their sum is a good one. */
    uint64_t spread = load->routed_bytes ? load->hashed_bytes : whole_share;
    return MAX(supernode->routed_bytes + (spread >> supernode->prefix_length), 1);
}

uint64_t load_heaviest_block(const struct map *map)
{
    return smallest_bytes(map) / LEAST_BLOCKS;
}

bool load_must_split(const struct load *load, const Pb__Supernode *supernode)
{
    return load->is_weighed && supernode->routed_bytes > load->limit_bytes &&
           supernode->prefix_length < PREFIX_MAX_LENGTH &&
           (supernode->prefix_length < MAP_MAX_SPLIT_LENGTH ||
            load->deep_splits < MAP_MAX_DEEP_SPLITS);
}

bool load_is_settled(const struct map *map)
{
    struct load load = load_of(map);
    for (size_t i = 0; i < map_supernode_count(map); i++)
        if (load_must_split(&load, map_supernode(map, i)))
            return false;
    return load.is_weighed || !load.routed_bytes;
}

static bool differs(uint64_t noted, uint64_t found, uint64_t noise)
{
    return MAX(noted, found) - MIN(noted, found) > MAX(noted / DRIFT_PART, noise);
}

bool load_has_drifted(const struct map *map, const struct load *load,
                      const Pb__Supernode *supernode, struct supernode_weight weight)
{
    uint64_t noise = smallest_bytes(map) / NOISE_PART;
    if (!load->routed_bytes)
        return weight.routed_bytes > noise;
    return !supernode->is_weighed || (supernode->routed_bytes && !weight.routed_bytes) ||
           differs(supernode->routed_bytes, weight.routed_bytes, noise) ||
           differs(supernode->hashed_bytes, weight.hashed_bytes, noise);
}

void load_note(Pb__Supernode *supernode, struct supernode_weight weight)
{
    supernode->routed_bytes = weight.routed_bytes;
    supernode->hashed_bytes = weight.hashed_bytes;
    supernode->is_weighed = true;
}

static void append(struct profile *profile, struct profile_point point)
{
    if (profile->count && profile->points[profile->count - 1].bytes < profile->grain_bytes)
        profile->points[profile->count - 1].bytes += point.bytes;
    else
        profile->points[profile->count++] = point;
}

void profile_add(struct profile *profile, uint64_t route, uint64_t bytes)
{
    if (profile->count == PROFILE_POINTS) {
        /* No more than half as many points can have this much. */
        profile->grain_bytes = profile->bytes / (PROFILE_POINTS / 2) + 1;
        profile->count = 0;
        for (size_t i = 0; i < PROFILE_POINTS; i++)
            append(profile, profile->points[i]);
    }
    append(profile, (struct profile_point){route, bytes});
    profile->bytes += bytes;
}

/* Gives a supernode that a split has made its weight, and returns on how many points of the profile
 * that weight rests. */
static size_t note_child(Pb__Supernode *child, const struct profile *profile)
{
    struct supernode_weight weight = {.hashed_bytes = child->hashed_bytes};
    size_t count = 0;
    for (size_t i = 0; i < profile->count; i++) {
        if (prefix_covers(supernode_prefix(child), profile->points[i].route)) {
            weight.routed_bytes += profile->points[i].bytes;
            count++;
        }
    }
    load_note(child, weight);
    return count;
}

static status halve(struct map *map, struct load *load, struct prefix prefix,
                    const struct profile *profile)
{
    uint8_t length = prefix.length + 1;
    struct prefix halves[] = {{prefix.bits, length},
                              {prefix.bits | UINT64_C(1) << (64 - length), length}};
    TRY(map_split(map, prefix, length));
    load->deep_splits += length > MAP_MAX_SPLIT_LENGTH;
    for (size_t i = 0; i < COUNT_OF(halves); i++) {
        Pb__Supernode *half = map_find(map, halves[i]);
        if (note_child(half, profile) >= LEAST_POINTS && load_must_split(load, half))
            TRY(halve(map, load, halves[i], profile));
    }
    return OK;
}

status load_split(struct map *map, struct prefix prefix, const struct profile *profile)
{
    struct load load = load_of(map);
    const Pb__Supernode *supernode = map_find(map, prefix);
    if (!supernode || !load_must_split(&load, supernode))
        return error_new(ERR_RETRY, "the supernode has changed");
    return halve(map, &load, prefix, profile);
}
