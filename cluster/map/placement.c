#include "cluster/map/placement.h"

#include "cluster/map/supernode_load.h"

#include <stdlib.h>

/* What a disk would share if a component came to it. Less is better, and earlier fields weigh
 * more. */
struct disk_crowding {
    unsigned peers[DOMAIN_COUNT];
    uint64_t load;
};

struct placement_state {
    const struct map *map;
    const bool *up;     /* NULL: all are */
    enum intake intake; /* the best that any of those has */
    uint64_t *loads;    /* the weights on each disk, of all supernodes */
    uint64_t weight;    /* of the supernode in hand */
    uint32_t homes[MAX_WIDTH];
};

uint32_t placement_domain_of(const struct map *map, enum domain domain, uint32_t disk)
{
    uint32_t first = domain == DOMAIN_DISK ? disk : 0;
    while (!map_same_domain(map, domain, first, disk))
        first++;
    return first;
}

unsigned placement_supernodes(size_t disks, size_t nodes, unsigned width)
{
    /* Two at the least, so that one codes while the other syncs. */
    size_t count = nodes ? 4 : 2;
    /* Disks then differ by at most a sixteenth, and the busiest node writes an eighth more than its
     * share. */
    while (count < 256 && ((count * width % disks != 0 && count * width < 16 * disks) ||
                           (nodes && 8 * round_up(count, nodes) > 9 * count)))
        count *= 2;
    return (unsigned)count;
}

struct writer_election {
    const bool *leads;
    uint32_t *nodes;  /* by disk */
    unsigned *duties; /* by node */
};

/* Moves a supernode's writer if it must or if that evens the load, and says whether it did. */
static bool elect(struct writer_election *election, const Pb__Supernode *supernode,
                  uint32_t *writer)
{
    uint32_t present = component_home(supernode->components[*writer]), best = *writer;
    unsigned *duty = &election->duties[election->nodes[present]];
    unsigned least = election->leads[present] ? *duty - 1 : UINT_MAX;
    for (uint32_t c = 0; c < supernode->n_components; c++) {
        uint32_t disk = component_home(supernode->components[c]);
        if (election->leads[disk] && election->duties[election->nodes[disk]] < least) {
            least = election->duties[election->nodes[disk]];
            best = c;
        }
    }
    if (best == *writer)
        return false;
    --*duty;
    election->duties[election->nodes[component_home(supernode->components[best])]]++;
    *writer = best;
    return true;
}

/* Whether a disk of the supernode cannot lead, or has a stand-in because it is away. */
static bool lacks_disk(const struct map *map, const bool *leads, const Pb__Supernode *supernode)
{
    for (size_t c = 0; c < supernode->n_components; c++) {
        uint32_t home = component_home(supernode->components[c]);
        uint32_t own = component_own_home(supernode->components[c]);
        if (!leads[home] || (own != home && map_disk(map, own)->intake == INTAKE_OPEN))
            return true;
    }
    return false;
}

status placement_choose_writers(const struct map *map, const bool *leads, uint32_t *writers)
{
    struct writer_election election = {leads, calloc(map_disk_count(map) + 1, sizeof(uint32_t)),
                                       calloc(map_disk_count(map) + 1, sizeof(unsigned))};
    status code = election.nodes && election.duties ? OK : error_memory();
    for (uint32_t disk = 0; code == OK && disk < map_disk_count(map); disk++)
        election.nodes[disk] = placement_domain_of(map, DOMAIN_NODE, disk);
    bool is_degraded = false;
    for (size_t i = 0; code == OK && i < map_supernode_count(map); i++) {
        is_degraded |= lacks_disk(map, leads, map_supernode(map, i));
        writers[i] = map_supernode(map, i)->writer;
        election.duties[election.nodes[supernode_writer_disk(map_supernode(map, i))]]++;
    }
    for (bool moved = code == OK; moved;) {
        moved = false;
        for (size_t i = 0; i < map_supernode_count(map); i++)
            if (!is_degraded || lacks_disk(map, leads, map_supernode(map, i)))
                moved |= elect(&election, map_supernode(map, i), &writers[i]);
    }
    free(election.nodes);
    free(election.duties);
    return code;
}

static status spread_writers(struct map *map)
{
    bool *leads = malloc(map_disk_count(map) + 1);
    uint32_t *writers = calloc(map_supernode_count(map) + 1, sizeof *writers);
    status code = leads && writers ? OK : error_memory();
    for (size_t disk = 0; code == OK && disk < map_disk_count(map); disk++)
        leads[disk] = true;
    if (code == OK)
        code = placement_choose_writers(map, leads, writers);
    for (size_t i = 0; code == OK && i < map_supernode_count(map); i++)
        map_supernode(map, i)->writer = writers[i];
    free(leads);
    free(writers);
    return code;
}

static struct disk_crowding crowding_at(const struct placement_state *layout, unsigned component,
                                        uint32_t disk)
{
    struct disk_crowding crowding = {.load = layout->loads[disk]};
    for (unsigned peer = 0; peer < map_width(layout->map); peer++) {
        uint32_t home = layout->homes[peer];
        if (peer == component || home == NO_DISK)
            continue;
        for (unsigned domain = 0; domain < DOMAIN_COUNT; domain++)
            crowding.peers[domain] += map_same_domain(layout->map, domain, home, disk);
    }
    return crowding;
}

static int compare_risk(struct disk_crowding a, struct disk_crowding b)
{
    unsigned domain = 0;
    while (domain != DOMAIN_DISK && a.peers[domain] == b.peers[domain])
        domain++;
    return ORDER(a.peers[domain], b.peers[domain]);
}

static bool will_do(const struct placement_state *layout, uint32_t disk)
{
    return (!layout->up || layout->up[disk]) && map_disk_serves(layout->map, disk) &&
           map_disk(layout->map, disk)->intake <= layout->intake;
}

/* Ties go to the first disk from `start` on. */
static uint32_t best_disk(const struct placement_state *layout, unsigned component, size_t start)
{
    size_t disk_count = map_disk_count(layout->map);
    uint32_t best = NO_DISK;
    struct disk_crowding least = {0};
    for (size_t i = 0; i < disk_count; i++) {
        uint32_t disk = (uint32_t)((start + i) % disk_count);
        if (!will_do(layout, disk))
            continue;
        struct disk_crowding crowding = crowding_at(layout, component, disk);
        int risk = compare_risk(crowding, least);
        if (best == NO_DISK || risk < 0 || (risk == 0 && crowding.load < least.load)) {
            best = disk;
            least = crowding;
        }
    }
    return best;
}

static void assign(struct placement_state *layout, unsigned component, uint32_t disk)
{
    if (layout->homes[component] != NO_DISK)
        layout->loads[layout->homes[component]] -= layout->weight;
    layout->homes[component] = disk;
    if (disk != NO_DISK)
        layout->loads[disk] += layout->weight;
}

static void layout_begin(struct placement_state *layout, const struct map *map, const bool *up)
{
    *layout =
        (struct placement_state){.map = map, .up = up, .intake = INTAKE_READ_ONLY, .weight = 1};
    for (uint32_t disk = 0; disk < map_disk_count(map) && layout->intake != INTAKE_OPEN; disk++)
        if (will_do(layout, disk))
            layout->intake = map_disk(map, disk)->intake;
}

/* `own` is NULL for supernodes that are yet to be made. */
static status layout_add_loads(struct placement_state *layout, const Pb__Supernode *own)
{
    const struct map *map = layout->map;
    struct load load = load_of(map);
    layout->loads = calloc(map_disk_count(map) + 1, sizeof *layout->loads);
    if (!layout->loads)
        return error_memory();
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        const Pb__Supernode *supernode = map_supernode(map, i);
        uint64_t weight = load.routed_bytes ? load_weight(&load, supernode) : 1;
        for (unsigned c = 0; c < map_width(map); c++)
            layout->loads[component_home(supernode->components[c])] += weight;
        if (supernode == own)
            layout->weight = weight;
    }
    return OK;
}

static status add_supernode(struct placement_state *layout, struct map *map, struct prefix prefix)
{
    size_t index = map_supernode_count(map);
    Pb__Supernode *supernode =
        field_add(&map_placement(map)->supernodes, &map_placement(map)->n_supernodes,
                  &pb__supernode__descriptor);
    if (!supernode)
        return error_memory();
    supernode->prefix_bits = prefix.bits;
    supernode->prefix_length = prefix.length;
    for (unsigned c = 0; c < map_width(map); c++)
        layout->homes[c] = NO_DISK;
    for (unsigned c = 0; c < map_width(map); c++) {
        /* A shifting start spreads the data columns, which take the reads, over all disks. */
        assign(layout, c, best_disk(layout, c, index * map_settings(map)->redundancy));
        Pb__Component *component =
            field_add(&supernode->components, &supernode->n_components, &pb__component__descriptor);
        if (!component)
            return error_memory();
        TRY(component_move(component, layout->homes[c], 0, 0));
    }
    return OK;
}

status placement_create(struct map *map, unsigned count)
{
    ASSERT(count_bits(count) == 1 && map_disk_count(map) > 0 && map_supernode_count(map) == 0);
    uint8_t length = (uint8_t)__builtin_ctz(count);
    struct placement_state layout;
    layout_begin(&layout, map, NULL);
    TRY(layout_add_loads(&layout, NULL));
    status code = OK;
    for (uint64_t i = 0; code == OK && i < count; i++)
        code =
            add_supernode(&layout, map, (struct prefix){length ? i << (64 - length) : 0, length});
    free(layout.loads);
    return code == OK ? spread_writers(map) : code;
}

static status move_component(struct placement_state *layout, const Pb__Supernode *supernode)
{
    unsigned width = map_width(layout->map);
    for (unsigned c = 0; c < width; c++) {
        uint32_t own = component_own_home(supernode->components[c]);
        layout->homes[c] = component_home(supernode->components[c]);
        if (will_do(layout, own))
            assign(layout, c, own);
        else if (!will_do(layout, layout->homes[c]))
            assign(layout, c, NO_DISK);
    }
    for (unsigned c = 0; c < width; c++) {
        if (layout->homes[c] == NO_DISK)
            assign(layout, c, best_disk(layout, c, 0));
        if (layout->homes[c] == NO_DISK)
            return error_new(ERR_RETRY, "no disk is available");
    }
    /* A stand-in holds little, so it gives way to any safer place. */
    for (unsigned c = 0; c < width; c++) {
        if (!component_last_stay(supernode->components[c])->standing_in_since_ns ||
            layout->homes[c] == component_own_home(supernode->components[c]))
            continue;
        uint32_t best = best_disk(layout, c, 0);
        if (compare_risk(crowding_at(layout, c, best), crowding_at(layout, c, layout->homes[c])) <
            0)
            assign(layout, c, best);
    }
    return OK;
}

static bool is_at_home(const struct placement_state *layout, const Pb__Supernode *supernode)
{
    for (size_t c = 0; c < supernode->n_components; c++) {
        const Pb__Stay *home = component_last_stay(supernode->components[c]);
        if (home->standing_in_since_ns || !will_do(layout, home->disk))
            return false;
    }
    return true;
}

status placement_repair(struct map *map, Pb__Supernode *supernode, const bool *up, uint32_t term,
                        int64_t wall_ns, bool *moved)
{
    struct placement_state layout;
    *moved = false;
    layout_begin(&layout, map, up);
    /* The loads are summed over the whole store, which most supernodes can do without. */
    if (is_at_home(&layout, supernode))
        return OK;
    TRY(layout_add_loads(&layout, supernode));
    status code = move_component(&layout, supernode);
    free(layout.loads);
    for (unsigned c = 0; code == OK && c < map_width(map); c++) {
        Pb__Component *component = supernode->components[c];
        uint32_t own = component_own_home(component);
        int64_t since_ns = component_last_stay(component)->standing_in_since_ns;
        if (layout.homes[c] == component_home(component))
            continue;
        if (layout.homes[c] == own || !map_disk_serves(map, own))
            since_ns = 0;
        else if (!since_ns)
            since_ns = MAX(wall_ns, 1);
        code = component_move(component, layout.homes[c], term, since_ns);
        *moved = true;
    }
    return code;
}

status placement_repair_all(struct map *map, const bool *up, int64_t wall_ns, bool *moved)
{
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        Pb__Supernode *supernode = map_supernode(map, i);
        bool has_moved;
        TRY(placement_repair(map, supernode, up, supernode->term + 1, wall_ns, &has_moved));
        supernode->term += has_moved;
        *moved |= has_moved;
    }
    return OK;
}
