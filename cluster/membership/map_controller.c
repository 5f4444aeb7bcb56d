#include "cluster/membership/map_controller.h"

#include "cluster/map/balance.h"
#include "cluster/map/failure_margin.h"
#include "cluster/map/placement.h"
#include "cluster/map/supernode_load.h"
#include "cluster/membership/disk_inventory.h"

#include <stdlib.h>

/* What was found of the first `disk_count` disks. */
struct control_round {
    struct map_control how;
    int64_t wall_ns;
    size_t disk_count;
    struct disk_inventory inventory;
    bool *up, *serving;
    struct disk_capacity *capacities;
    uint64_t stored_bytes;
    bool changed;
};

static status inspect_disks(struct control_round *round, struct coordinator *coordinator,
                            const struct map *map, struct transport *transport)
{
    if (!round->serving || !round->capacities)
        return error_memory();
    TRY(disk_inventory_take(&round->inventory, map, transport, NULL));
    for (uint32_t disk = 0; disk < round->disk_count; disk++) {
        const struct counted_disk *found = &round->inventory.disks[disk];
        uint64_t ours = MIN(found->capacity_bytes,
                            found->used_bytes + found->room_bytes + found->capacity_bytes / 32);
        round->capacities[disk].capacity_bytes = found->capacity_bytes;
        round->capacities[disk].foreign_bytes = found->capacity_bytes - ours;
        round->stored_bytes += found->used_bytes;
    }
    /* Only now, since asking may have shown a disk to be gone. */
    round->up = coordinator_disks_with(coordinator, map, DISK_FLAG_UP | DISK_FLAG_LEASED);
    return round->up ? coordinator->ops->may_claim(coordinator) : error_memory();
}

static bool is_due_to_settle(const struct control_round *round, const struct map *draft,
                             const Pb__Component *component, bool keeps_margin)
{
    uint32_t own = component_own_home(component);
    int64_t since_ns = component_last_stay(component)->standing_in_since_ns;
    enum disk_state state = round->inventory.disks[own].state;
    if (!map_disk_serves(draft, own) || state == DISK_FAILED || state == DISK_HUNG)
        return true;
    /* A disk that is full or read-only still protects the data that it has. */
    if (round->up[own] && !keeps_margin)
        return false;
    return round->how.skips_settling ||
           (round->wall_ns > since_ns &&
            (uint64_t)(round->wall_ns - since_ns) / SECOND_NS >= map_tuning(draft).settle_seconds);
}

/* Makes a stand-in the permanent home once its disk has been away for the settling time. Returns
 * whether any other stand-in is left. */
static bool settle(struct control_round *round, struct map *draft)
{
    bool waits = false;
    for (size_t i = 0; i < map_supernode_count(draft); i++) {
        const Pb__Supernode *supernode = map_supernode(draft, i);
        bool keeps_margin = margin_is_kept(draft, supernode, map_settings(draft)->redundancy);
        for (size_t c = 0; c < map_width(draft); c++) {
            int64_t *since_ns =
                &component_last_stay(supernode->components[c])->standing_in_since_ns;
            if (*since_ns &&
                is_due_to_settle(round, draft, supernode->components[c], keeps_margin)) {
                *since_ns = 0;
                round->changed = true;
            }
            waits |= *since_ns != 0;
        }
    }
    return waits;
}

/* The class falls only when the disks that would make up for that are all there. */
static void follow_disks(struct control_round *round, struct map *draft)
{
    unsigned suggested = margin_suggest_redundancy(draft);
    bool all_serve = true;
    for (uint32_t disk = 0; disk < round->disk_count; disk++)
        all_serve &= round->serving[disk] || !map_disk_serves(draft, disk);
    if (map_settings(draft)->is_redundancy_automatic &&
        suggested != map_settings(draft)->redundancy &&
        (all_serve || suggested > map_settings(draft)->redundancy)) {
        margin_set_redundancy(draft, suggested);
        round->changed = true;
    }
}

/* Returns whether some disk that is needed is gone. */
static bool count_votes(struct control_round *round, struct map *draft)
{
    bool lacks = false;
    for (uint32_t number = 0; number < round->disk_count; number++) {
        Pb__Disk *disk = map_disk(draft, number);
        bool is_needed = map_disk_is_needed(draft, number);
        /* One that a recovery went without gets its vote back only by returning. */
        bool idle = (!is_needed && !round->serving[number]) || (disk->idle && !round->up[number]);
        round->changed |= !disk->idle != !idle;
        disk->idle = idle;
        lacks |= is_needed && !round->up[number];
    }
    return lacks;
}

static unsigned length_wanted(const struct control_round *round, const struct map *draft)
{
    size_t disks = 0;
    for (size_t i = 0; i < round->disk_count; i++)
        disks += round->serving[i];
    size_t nodes =
        map_is_cluster(draft) ? margin_count_domains(draft, DOMAIN_NODE, round->serving) : 0;
    unsigned length = 0;
    /* A number that the operator chose stands until the store outgrows it. */
    if (disks && !map_settings(draft)->first_supernodes)
        length = (unsigned)__builtin_ctz(placement_supernodes(disks, nodes, map_width(draft)));
    uint64_t bytes_per_column = round->stored_bytes / MAX(map_width(draft), 1);
    while (length < MAP_MAX_SPLIT_LENGTH &&
           bytes_per_column >> length > map_tuning(draft).component_bytes)
        length++;
    return length;
}

static bool is_splitting(const struct map *map)
{
    for (size_t i = 0; i < map_supernode_count(map); i++)
        if (map_supernode(map, i)->prefix_length < map_placement(map)->split_length)
            return true;
    return false;
}

/* ERR_UNCHANGED if there is nothing to change. */
static status decide(void *context, struct map *draft)
{
    struct control_round *round = context;
    round->changed = false;
    if (map_disk_count(draft) != round->disk_count)
        return error_new(ERR_UNCHANGED, "a disk has just been added");
    round->changed = disk_inventory_apply(&round->inventory, draft);
    for (uint32_t i = 0; i < round->disk_count; i++) {
        round->serving[i] = round->up[i] && map_disk_serves(draft, i);
        round->capacities[i].serves =
            round->serving[i] && map_disk(draft, i)->intake == INTAKE_OPEN;
    }
    follow_disks(round, draft);
    TRY(placement_repair_all(draft, round->up, round->wall_ns, &round->changed));
    bool waits = settle(round, draft), rebuilds = count_votes(round, draft);

    /* A split is no help to data in danger, and makes rebuilding it dearer. */
    unsigned length = length_wanted(round, draft);
    if (round->how.may_split && !rebuilds && length > map_placement(draft)->split_length) {
        map_placement(draft)->split_length = length;
        round->changed |= is_splitting(draft);
    }
    bool moved = false;
    /* What moved before a split would be moved again after it. */
    if (!waits && !is_splitting(draft) && (rebuilds || load_is_settled(draft)))
        TRY(balance(draft, round->capacities, round->stored_bytes, &moved));
    round->changed |= moved;
    return round->changed ? OK : error_new(ERR_UNCHANGED, "the map is as it should be");
}

status map_control_step(const struct env *env, struct coordinator *coordinator,
                        struct transport *transport, struct map_control how, bool *changed)
{
    *changed = false;

    struct map *map = coordinator_map(coordinator), *trial = NULL;
    size_t count = map_disk_count(map);
    struct control_round round = {
        .how = how,
        .wall_ns = env_wall_ns(env),
        .disk_count = count,
        .serving = calloc(count + 1, sizeof(bool)),
        .capacities = calloc(count + 1, sizeof(struct disk_capacity)),
    };
    status code = inspect_disks(&round, coordinator, map, transport);
    /* Most rounds change nothing. Trying the cached map first spares the coordinator those. */
    if (code == OK)
        code = map_copy(map, &trial);
    if (code == OK && (code = decide(&round, trial)) == OK) {
        code = coordinator_change(coordinator, decide, &round);
        *changed = true;
    }
    map_release(trial);
    map_release(map);
    free(round.up);
    disk_inventory_free(&round.inventory);
    free(round.serving);
    free(round.capacities);
    return code == ERR_UNCHANGED ? OK : code;
}
