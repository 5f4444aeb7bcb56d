#include "cluster/map/balance.h"

#include "cluster/map/placement.h"
#include "cluster/map/supernode_load.h"

#include <stdlib.h>

enum {
    SLACK_PART = 16 /* of the mean load */
};

struct disk_load {
    uint32_t disk;
    uint64_t load;
};

struct plan {
    const struct map *map;
    const struct disk_capacity *disks;
    double bytes_per_weight;
    uint64_t slack;    /* by which two loads may differ, beyond what a move would shift */
    uint64_t *weights; /* by supernode */
    uint32_t (*domains)[DOMAIN_COUNT]; /* by disk */
    uint64_t *loads;                   /* by disk */
    struct disk_load *targets;         /* the disks that serve */
    size_t target_count;
    uint32_t (*homes)[MAX_WIDTH]; /* by supernode */
};

struct component_move {
    size_t supernode;
    unsigned component;
    /* By how many fewer of its supernode's components it would share a node, a device or a disk. */
    int safety_gain[DOMAIN_COUNT];
    uint64_t source_load;
    uint64_t gap; /* that it leaves between the two disks' loads */
};

static struct component_move weigh(const struct plan *plan, size_t supernode, unsigned component,
                                   uint32_t to)
{
    const uint32_t *homes = plan->homes[supernode];
    uint32_t from = homes[component];
    uint64_t left = plan->loads[from] - plan->weights[supernode];
    uint64_t reached = plan->loads[to] + plan->weights[supernode];
    struct component_move move = {supernode, component, .source_load = plan->loads[from],
                                  .gap = MAX(left, reached) - MIN(left, reached)};
    for (unsigned peer = 0; peer < map_width(plan->map); peer++) {
        const uint32_t *company = plan->domains[homes[peer]];
        for (unsigned domain = 0; peer != component && domain < DOMAIN_COUNT; domain++)
            move.safety_gain[domain] += (company[domain] == plan->domains[from][domain]) -
                                        (company[domain] == plan->domains[to][domain]);
    }
    return move;
}

static bool lowers_measure(const struct plan *plan, const struct component_move *move, uint32_t to)
{
    uint32_t from = plan->homes[move->supernode][move->component];
    uint64_t new_load = plan->loads[to] + plan->weights[move->supernode];
    uint64_t capacity = plan->disks[to].capacity_bytes;
    double usable = (double)(capacity - plan->disks[to].foreign_bytes);
    if (from == to || (capacity && (double)new_load * plan->bytes_per_weight > 0.9 * usable))
        return false;
    for (unsigned domain = 0; domain < DOMAIN_COUNT; domain++)
        if (move->safety_gain[domain])
            return move->safety_gain[domain] > 0;
    if (plan->slack || new_load != move->source_load)
        return new_load + plan->slack < move->source_load;
    /* A few blocks more or less are not worth a move. */
    return plan->disks[from].capacity_bytes &&
           capacity - capacity / 16 > plan->disks[from].capacity_bytes;
}

static bool is_better(const struct component_move *a, const struct component_move *b)
{
    for (unsigned domain = 0; domain < DOMAIN_COUNT; domain++)
        if (a->safety_gain[domain] != b->safety_gain[domain])
            return a->safety_gain[domain] > b->safety_gain[domain];
    return a->source_load != b->source_load ? a->source_load > b->source_load : a->gap < b->gap;
}

static bool move_one_to(struct plan *plan, uint32_t to)
{
    struct component_move best = {0};
    bool found = false;
    for (size_t i = 0; i < map_supernode_count(plan->map); i++) {
        for (unsigned c = 0; c < map_width(plan->map); c++) {
            struct component_move move = weigh(plan, i, c, to);
            if ((!found || is_better(&move, &best)) && lowers_measure(plan, &move, to)) {
                best = move;
                found = true;
            }
        }
    }
    if (found) {
        uint32_t *home = &plan->homes[best.supernode][best.component];
        plan->loads[*home] -= plan->weights[best.supernode];
        plan->loads[to] += plan->weights[best.supernode];
        *home = to;
    }
    return found;
}

static int lightest_first(const void *left, const void *right)
{
    const struct disk_load *a = left, *b = right;
    return a->load != b->load ? ORDER(a->load, b->load) : ORDER(a->disk, b->disk);
}

static bool move_one(struct plan *plan)
{
    for (size_t i = 0; i < plan->target_count; i++)
        plan->targets[i].load = plan->loads[plan->targets[i].disk];
    array_sort(plan->targets, plan->target_count, sizeof *plan->targets, lightest_first);
    for (size_t i = 0; i < plan->target_count; i++)
        if (move_one_to(plan, plan->targets[i].disk))
            return true;
    return false;
}

/* What it costs to put a component on a disk, by how much data must be copied there; 0 is least. */
static unsigned cost_of(const Pb__Component *component, uint32_t disk)
{
    if (component_home(component) == disk)
        return component->n_stays > 1;
    return component_has_disk(component, disk) ? 2 : 3;
}

/* The measure depends only on which disks hold a supernode, not on which component each has. So
 * each disk is given the component for which the least data must be copied. */
static status carry_out(Pb__Supernode *supernode, uint32_t disks[MAX_WIDTH], bool *moved)
{
    uint32_t placed = 0, term = supernode->term + 1;
    for (unsigned cost = 0; cost <= 3; cost++) {
        for (unsigned c = 0; c < supernode->n_components; c++) {
            Pb__Component *component = supernode->components[c];
            for (unsigned i = 0; !(placed & bit(c)) && i < supernode->n_components; i++) {
                if (disks[i] == NO_DISK || cost_of(component, disks[i]) != cost)
                    continue;
                if (disks[i] != component_home(component)) {
                    TRY(component_move(component, disks[i], term, 0));
                    supernode->term = term;
                    *moved = true;
                }
                disks[i] = NO_DISK;
                placed |= bit(c);
            }
        }
    }
    return OK;
}

static status run(struct plan *plan, struct map *map, uint64_t stored_bytes, bool *moved)
{
    struct load load = load_of(map);
    uint64_t total = 0;
    if (!plan->weights || !plan->domains || !plan->loads || !plan->targets || !plan->homes)
        return error_memory();
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++) {
        for (unsigned domain = 0; domain < DOMAIN_COUNT; domain++)
            plan->domains[disk][domain] = placement_domain_of(map, domain, disk);
        if (plan->disks[disk].serves)
            plan->targets[plan->target_count++].disk = disk;
    }
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        plan->weights[i] = load_weight(&load, map_supernode(map, i));
        for (unsigned c = 0; c < map_width(map); c++) {
            plan->homes[i][c] = component_home(map_supernode(map, i)->components[c]);
            plan->loads[plan->homes[i][c]] += plan->weights[i];
            total += plan->weights[i];
        }
    }
    plan->bytes_per_weight = (double)stored_bytes / (double)total;
    if (load.routed_bytes)
        plan->slack = total / MAX(plan->target_count, 1) / SLACK_PART + 1;
    while (move_one(plan))
        ;
    for (size_t i = 0; i < map_supernode_count(map); i++)
        TRY(carry_out(map_supernode(map, i), plan->homes[i], moved));
    return OK;
}

status balance(struct map *map, const struct disk_capacity *disks, uint64_t stored_bytes,
               bool *moved)
{
    struct plan plan = {
        .map = map,
        .disks = disks,
        .weights = calloc(map_supernode_count(map), sizeof *plan.weights),
        .domains = calloc(map_disk_count(map), sizeof *plan.domains),
        .loads = calloc(map_disk_count(map), sizeof *plan.loads),
        .targets = calloc(map_disk_count(map), sizeof *plan.targets),
        .homes = calloc(map_supernode_count(map), sizeof *plan.homes),
    };
    *moved = false;
    status code = run(&plan, map, stored_bytes, moved);
    free(plan.weights);
    free(plan.domains);
    free(plan.loads);
    free(plan.targets);
    free(plan.homes);
    return code;
}
