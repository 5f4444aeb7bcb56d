#include "cluster.h"

#include "cluster/map/placement.h"
#include "cluster/map/supernode_load.h"
#include "cluster/membership/map_controller.h"
#include "format/block/keyring.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    MAX_ROUNDS = 100
};

static struct map *get_map(struct coordinator *coordinator)
{
    return map_retain(CONTAINER_OF(coordinator, struct cluster, coordinator)->map);
}

static status change_map(struct coordinator *coordinator, map_edit edit, void *context)
{
    return edit(context, CONTAINER_OF(coordinator, struct cluster, coordinator)->map);
}

static unsigned get_standing(struct coordinator *coordinator, uint32_t disk)
{
    (void)coordinator, (void)disk;
    return DISK_FLAGS_ALL;
}

static status may_claim(struct coordinator *coordinator)
{
    (void)coordinator;
    return OK;
}

/* The map controller uses only the sum, and no disk has a limit. */
static status describe(struct transport *transport, uint32_t disk, struct disk_status *out)
{
    out->used_bytes = disk ? 0 : CONTAINER_OF(transport, struct cluster, transport)->stored_bytes;
    return OK;
}

static status set_keys(struct map *map)
{
    struct buffer wrapped = {0};
    status code =
        keyring_wrap(env_system(), &(struct keyring){0}, (struct slice){0}, &wrapped, NULL);
    if (code == OK)
        code = field_set(&map_settings(map)->keyring, buffer_slice(&wrapped));
    buffer_free(&wrapped);
    return code == OK ? field_set(&map_header(map)->store_id,
                                  (struct slice){(uint8_t[ID_BYTES]){0}, ID_BYTES})
                      : code;
}

status cluster_open(struct cluster *cluster, unsigned nodes, uint64_t component_bytes,
                    bool is_routed)
{
    static const struct coordinator_ops coordinator_ops = {
        .map = get_map, .change = change_map, .disk_flags = get_standing, .may_claim = may_claim};
    static const struct disk_calls disk_calls = {.describe = describe};
    *cluster = (struct cluster){{&coordinator_ops}, {.disk = &disk_calls}, .is_routed = is_routed};
    TRY(map_new(&cluster->map));
    Pb__MapSettings *settings = map_settings(cluster->map);
    settings->width = WIDTH;
    settings->redundancy = LEAF_CLASS;
    settings->hash = HASH_SHA1;
    settings->component_bytes = component_bytes;
    TRY(set_keys(cluster->map));
    for (unsigned i = 0; i < nodes; i++) {
        uint8_t id[ID_BYTES] = {0};
        char node[16];
        store_u32(id, i);
        (void)snprintf(node, sizeof node, "%u", i);
        TRY(map_add_disk(cluster->map, id, "disk", node, 0));
    }
    return placement_create(cluster->map, placement_supernodes(nodes, nodes, WIDTH));
}

void cluster_close(struct cluster *cluster)
{
    map_release(cluster->map);
    free(cluster->pieces.items);
}

static void weigh(const struct cluster *cluster, const Pb__Supernode *supernode,
                  struct profile *profile)
{
    const struct pieces *all = &cluster->pieces;
    size_t low = 0;
    for (size_t high = all->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (all->items[middle].route < supernode->prefix_bits)
            low = middle + 1;
        else
            high = middle;
    }
    *profile = (struct profile){0};
    for (; low < all->count && prefix_covers(supernode_prefix(supernode), all->items[low].route);
         low++)
        profile_add(profile, all->items[low].route, all->items[low].bytes);
}

static uint64_t component_bytes_of(const struct cluster *cluster, const Pb__Supernode *supernode)
{
    struct profile profile;
    weigh(cluster, supernode, &profile);
    return profile.bytes / WIDTH;
}

static status act_as_writers(struct cluster *cluster, bool *changed)
{
    struct map *map = cluster->map;
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        Pb__Supernode *supernode = map_supernode(map, i);
        struct prefix prefix = supernode_prefix(supernode);
        struct profile profile = {0};
        if (prefix.length < map_placement(map)->split_length) {
            *changed = true;
            TRY(map_split(map, prefix, map_placement(map)->split_length));
        }
        if (!cluster->is_routed)
            continue;
        weigh(cluster, supernode, &profile);
        struct supernode_weight weight = {.routed_bytes = profile.bytes};
        struct load load = load_of(map);
        if (load_has_drifted(map, &load, supernode, weight)) {
            *changed = true;
            load_note(supernode, weight);
            load = load_of(map);
        }
        if (load_must_split(&load, supernode)) {
            *changed = true;
            TRY(load_split(map, supernode_prefix(supernode), &profile));
        }
    }
    return OK;
}

/* At once, so that no move is spared by a later one. */
static void bring_data(struct cluster *cluster)
{
    for (size_t i = 0; i < map_supernode_count(cluster->map); i++) {
        const Pb__Supernode *supernode = map_supernode(cluster->map, i);
        for (size_t c = 0; c < WIDTH; c++) {
            if (supernode->components[c]->n_stays > 1)
                cluster->moved_bytes += component_bytes_of(cluster, supernode);
            component_trim(supernode->components[c]);
        }
    }
}

static int by_route(const void *a, const void *b)
{
    return ORDER(((const struct piece *)a)->route, ((const struct piece *)b)->route);
}

static status merge(struct cluster *cluster, struct pieces *more)
{
    struct pieces *all = &cluster->pieces;
    array_sort(more->items, more->count, sizeof *more->items, by_route);
    TRY(ARRAY_RESERVE(all, more->count));
    for (size_t old = all->count, left = more->count; left;) {
        struct piece *to = &all->items[old + left - 1];
        if (old && all->items[old - 1].route > more->items[left - 1].route) {
            *to = all->items[--old];
        } else {
            *to = more->items[--left];
            cluster->stored_bytes += to->bytes;
        }
    }
    all->count += more->count;
    return OK;
}

status cluster_store(struct cluster *cluster, struct pieces *pieces)
{
    TRY(merge(cluster, pieces));
    for (unsigned round = 0; round < MAX_ROUNDS; round++) {
        bool noted = false, moved;
        TRY(act_as_writers(cluster, &noted));
        TRY(map_control_step(env_system(), &cluster->coordinator, &cluster->transport,
                             (struct map_control){.may_split = true}, &moved));
        bring_data(cluster);
        if (!noted && !moved)
            return OK;
    }
    return error_new(ERR_RETRY, "the map does not come to rest");
}

double cluster_imbalance(const struct cluster *cluster)
{
    uint64_t most = 0;
    for (uint32_t disk = 0; disk < map_disk_count(cluster->map); disk++) {
        uint64_t bytes = 0;
        for (size_t i = 0; i < map_supernode_count(cluster->map); i++)
            for (size_t c = 0; c < WIDTH; c++)
                if (component_home(map_supernode(cluster->map, i)->components[c]) == disk)
                    bytes += component_bytes_of(cluster, map_supernode(cluster->map, i));
        most = MAX(most, bytes);
    }
    return (double)(most * map_disk_count(cluster->map)) / (double)cluster->stored_bytes;
}
