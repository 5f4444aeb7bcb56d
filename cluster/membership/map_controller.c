#include "cluster/membership/map_controller.h"

#include "cluster/map/balance.h"
#include "cluster/map/failure_margin.h"
#include "cluster/map/placement.h"
#include "cluster/map/supernode_load.h"

#include <stdlib.h>

/* What was found of the first `disk_count` disks. */
struct control_round {
    struct map_control how;
    int64_t wall_ns;
    size_t disk_count;
    const struct disk_inventory *inventory;
    bool *up, *serving;
    struct disk_capacity *capacities;
    uint64_t stored_bytes;
    bool changed;
    bool waits; /* for a settling time to end */
};

static status inspect_disks(struct control_round *round, struct coordinator *coordinator,
                            const struct map *map)
{
    if (!round->serving || !round->capacities)
        return error_memory();
    for (uint32_t disk = 0; disk < round->disk_count; disk++) {
        const struct counted_disk *found = &round->inventory->disks[disk];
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
    enum disk_state state = round->inventory->disks[own].state;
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
    /* A split rewrites everything, so none is made to suit the disks that are left for now. */
    size_t disks = 0;
    bool is_any_away = false;
    for (uint32_t i = 0; i < round->disk_count; i++) {
        disks += round->serving[i];
        is_any_away |= map_disk_serves(draft, i) && !round->serving[i];
    }
    size_t nodes =
        map_is_cluster(draft) ? margin_count_domains(draft, DOMAIN_NODE, round->serving) : 0;
    unsigned length = 0;
    /* A number that the operator chose stands until the store outgrows it. */
    if (disks && !is_any_away && !map_settings(draft)->first_supernodes)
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
    round->changed = disk_inventory_apply(round->inventory, draft);
    for (uint32_t i = 0; i < round->disk_count; i++) {
        round->serving[i] = round->up[i] && map_disk_serves(draft, i);
        round->capacities[i].serves =
            round->serving[i] && map_disk(draft, i)->intake == INTAKE_OPEN;
    }
    follow_disks(round, draft);
    TRY(placement_repair_all(draft, round->up, round->wall_ns, &round->changed));
    round->waits = settle(round, draft);
    bool rebuilds = count_votes(round, draft);

    /* A split is no help to data in danger, and makes rebuilding it dearer. */
    unsigned length = length_wanted(round, draft);
    if (round->how.may_split && !rebuilds && length > map_placement(draft)->split_length) {
        map_placement(draft)->split_length = length;
        round->changed |= is_splitting(draft);
    }
    bool moved = false;
    /* What moved before a split would be moved again after it. */
    if (!round->waits && !is_splitting(draft) && (rebuilds || load_is_settled(draft)))
        TRY(balance(draft, round->capacities, round->stored_bytes, &moved));
    round->changed |= moved;
    return round->changed ? OK : error_new(ERR_UNCHANGED, "the map is as it should be");
}

/* Decides by `map`, which has the same disks as the round's inventory. Sets the round's `changed`
 * if that calls for a change, and makes the change only if it `commits`. */
static status run_round(struct control_round *round, const struct env *env,
                        struct coordinator *coordinator, const struct map *map, bool commits)
{
    SCOPED_MAP *trial = NULL;
    round->wall_ns = env_wall_ns(env);
    round->disk_count = map_disk_count(map);
    round->serving = calloc(round->disk_count + 1, sizeof *round->serving);
    round->capacities = calloc(round->disk_count + 1, sizeof *round->capacities);
    status code = inspect_disks(round, coordinator, map);
    /* Most rounds change nothing. Trying the cached map first spares the coordinator those. */
    if (code == OK)
        code = map_copy(map, &trial);
    if (code == OK)
        code = decide(round, trial);
    bool is_wanted = code == OK;
    if (is_wanted && commits)
        code = coordinator_change(coordinator, decide, round);
    round->changed = is_wanted;
    free(round->up);
    free(round->serving);
    free(round->capacities);
    return code == ERR_UNCHANGED ? OK : code;
}

status map_control_step(const struct env *env, struct coordinator *coordinator,
                        struct transport *transport, struct map_control how, bool *changed)
{
    SCOPED_MAP *map = coordinator_map(coordinator);
    struct disk_inventory inventory = {0};
    struct control_round round = {.how = how, .inventory = &inventory};
    status code = disk_inventory_take(&inventory, map, transport, NULL);
    if (code == OK)
        code = run_round(&round, env, coordinator, map, true);
    *changed = round.changed;
    disk_inventory_free(&inventory);
    return code;
}

static status ask_all_disks(struct map_controller *controller, const struct map *map,
                            struct transport *transport)
{
    disk_inventory_free(&controller->inventory);
    status code = disk_inventory_take(&controller->inventory, map, transport, NULL);
    if (code != OK)
        disk_inventory_free(&controller->inventory);
    controller->is_due = true;
    return code;
}

static status ask_some_disks(struct map_controller *controller, struct coordinator *coordinator,
                             struct transport *transport, uint64_t membership_version)
{
    struct disk_inventory *inventory = &controller->inventory;
    for (uint32_t disk = 0;
         membership_version != controller->membership_version && disk < inventory->count; disk++)
        if (coordinator_disk_version(coordinator, disk) > controller->membership_version)
            TRY(disk_inventory_update(inventory, transport, disk, &controller->is_due));
    for (size_t i = 0; i < MIN(inventory->count, DISKS_PER_ROUND); i++) {
        uint32_t disk = controller->next_disk;
        controller->next_disk = (disk + 1) % (uint32_t)inventory->count;
        TRY(disk_inventory_update(inventory, transport, disk, &controller->is_due));
        /* How full the disks are changes slowly, and is weighed once all have been asked. */
        controller->is_due |= controller->next_disk == 0;
    }
    return OK;
}

status map_controller_tick(struct map_controller *controller, const struct env *env,
                           struct coordinator *coordinator, struct transport *transport)
{
    uint64_t membership_version = coordinator_membership(coordinator).version;
    SCOPED_MAP *map = coordinator_map(coordinator);
    TRY(controller->inventory.count == map_disk_count(map)
            ? ask_some_disks(controller, coordinator, transport, membership_version)
            : ask_all_disks(controller, map, transport));
    controller->is_due |= map_version(map) != controller->map_version ||
                          membership_version != controller->membership_version;
    controller->map_version = map_version(map);
    controller->membership_version = membership_version;
    if (!controller->is_due)
        return OK;

    const struct control_round fresh = {{.may_split = true}, .inventory = &controller->inventory};
    struct control_round round = fresh;
    TRY(run_round(&round, env, coordinator, map, false));
    controller->is_due = round.waits;
    if (!round.changed)
        return OK;
    TRY(ask_all_disks(controller, map, transport));
    round = fresh;
    return run_round(&round, env, coordinator, map, true);
}

void map_controller_free(struct map_controller *controller)
{
    disk_inventory_free(&controller->inventory);
}
