/* Places copies of a snapshot, which was made with locality, on simulated clusters, by digest and
 * by path, and prints what restoring its folders would take. bench/locality runs it.
 *
 * usage: bench-folders STORE SERIES COPIES COMPONENT_MIB NODES... */
#include "restores.h"

#include "snapshot/backup/locality.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_COPIES = 256
};

struct experiment {
    sherd_store *store;
    struct hasher *hasher;
    struct tree tree;
    unsigned copies, component_mib;
    struct series series[2][MAX_COPIES]; /* by digest, and routed */
};

/* Each copy stands for other data of the same shape, so a block's contents are its two numbers. */
static status route_block(struct experiment *experiment, unsigned copy, size_t block,
                          sherd_region region)
{
    uint8_t data[12];
    struct address address;
    store_u32(data, copy);
    store_u64(data + 4, block);
    TRY(hasher_address(experiment->hasher, &(struct block){.data = {data, sizeof data}}, &address));
    experiment->series[false][copy].routes[block] = route_of_address(&address);
    TRY(hasher_route(experiment->hasher, (struct region){region.bits, region.length}, &address));
    experiment->series[true][copy].routes[block] = route_of_address(&address);
    return OK;
}

static struct slice slice_of(const char *text)
{
    return (struct slice){(const uint8_t *)text, strlen(text)};
}

static status find_regions(const struct experiment *experiment, const char *name,
                           sherd_region *regions)
{
    const struct tree_folder *folders = experiment->tree.folders.items;
    TRY(region_of_series(experiment->store, name, &regions[0]));
    for (size_t i = 1; i < experiment->tree.folders.count; i++)
        TRY(region_of_subfolder(experiment->store, regions[folders[i].parent],
                                slice_of(folders[i].name), &regions[i]));
    return OK;
}

static sherd_region region_of_block(const struct tree_block *block, sherd_region folder)
{
    return block->of_folder ? region_of_pages(folder) : region_of_files(folder);
}

/* The copies are worth something only if the real backup went where a copy of it would. */
static status check_model(const struct experiment *experiment, sherd_region *regions)
{
    const struct tree *tree = &experiment->tree;
    uint8_t key[SHERD_MAX_KEY_BYTES];
    TRY(find_regions(experiment, tree->snapshot.name, regions));
    bool agrees =
        sherd_region_has_key(region_of_roots(regions[0]), key, snapshot_key(&tree->snapshot, key));
    for (size_t i = 0; i < tree->folders.count; i++) {
        const struct tree_folder *folder = &tree->folders.items[i];
        for (size_t each = 0; each < folder->block_count; each++) {
            const struct tree_block *block = &tree->blocks.items[folder->first_block + each];
            sherd_region region = region_of_block(block, regions[i]);
            agrees &= (block->route ^ region.bits) >> (64 - region.length) == 0;
        }
    }
    return agrees ? OK
                  : error_new(ERR_INVALID, "%s does not lie where its paths say",
                              tree->snapshot.label);
}

static uint64_t route_root(unsigned copy, sherd_region region)
{
    uint32_t key[] = {copy, 0};
    while (!sherd_region_has_key(region, key, sizeof key))
        key[1]++;
    return route_of_key((struct slice){(const uint8_t *)key, sizeof key});
}

static status route_copy(struct experiment *experiment, unsigned copy, sherd_region *regions)
{
    const struct tree *tree = &experiment->tree;
    char name[32];
    (void)snprintf(name, sizeof name, "copy-%u", copy);
    TRY(find_regions(experiment, name, regions));
    for (size_t routed = 0; routed < 2; routed++) {
        struct series *series = &experiment->series[routed][copy];
        series->root_route =
            route_root(copy, routed ? region_of_roots(regions[0]) : (sherd_region){0});
        if (!(series->routes = calloc(tree->blocks.count + 1, sizeof *series->routes)))
            return error_memory();
    }
    for (size_t i = 0; i < tree->folders.count; i++) {
        const struct tree_folder *folder = &tree->folders.items[i];
        for (size_t block = folder->first_block; block < folder->first_block + folder->block_count;
             block++)
            TRY(route_block(experiment, copy, block,
                            region_of_block(&tree->blocks.items[block], regions[i])));
    }
    return OK;
}

static status route_copies(struct experiment *experiment)
{
    sherd_region *regions = calloc(experiment->tree.folders.count, sizeof *regions);
    status code = regions ? check_model(experiment, regions) : error_memory();
    for (unsigned copy = 0; code == OK && copy < experiment->copies; copy++)
        code = route_copy(experiment, copy, regions);
    free(regions);
    return code;
}

static status store_copy(const struct tree *tree, const struct series *series,
                         struct cluster *cluster)
{
    struct pieces pieces = {0};
    TRY(ARRAY_RESERVE(&pieces, tree->blocks.count));
    for (size_t i = 0; i < tree->blocks.count; i++) {
        const struct tree_block *block = &tree->blocks.items[i];
        unsigned needed = WIDTH - (block->describes ? STRONG_CLASS : LEAF_CLASS);
        pieces.items[pieces.count++] =
            (struct piece){series->routes[i], (uint64_t)block->size * WIDTH / needed};
    }
    status code = cluster_store(cluster, &pieces);
    free(pieces.items);
    return code;
}

static status measure(const struct experiment *experiment, struct cluster *cluster)
{
    const struct series *series = experiment->series[cluster->is_routed];
    for (unsigned copy = 0; copy < experiment->copies; copy++)
        TRY(store_copy(&experiment->tree, &series[copy], cluster));
    /* The middle ones have as many blocks as the mean tasks of the D2 paper. */
    struct tally tallies[] = {{"all", .most_blocks = SIZE_MAX},
                              {"63-237", 63, .most_blocks = 237},
                              {"238-", 238, .most_blocks = SIZE_MAX}};
    TRY(restores_tally(cluster->map, &experiment->tree, series, experiment->copies, tallies,
                       COUNT_OF(tallies)));
    double imbalance = cluster_imbalance(cluster);
    for (const struct tally *tally = tallies; tally < tallies + COUNT_OF(tallies); tally++) {
        double folders = (double)MAX(tally->folders, 1);
        (void)printf("%6u %5zu %-8s %10zu %7.2f %5.2f %-7s %7.0f %7.1f %8.3f\n", experiment->copies,
                     map_disk_count(cluster->map), cluster->is_routed ? "locality" : "hash",
                     map_supernode_count(cluster->map), imbalance,
                     (double)cluster->moved_bytes / (double)cluster->stored_bytes, tally->name,
                     (double)tally->folders / experiment->copies, (double)tally->nodes / folders,
                     100 * (double)tally->failures / folders / TRIALS);
    }
    return OK;
}

static status take_number(const char *text, unsigned least, unsigned most, unsigned *out)
{
    char *end;
    unsigned long number = strtoul(text, &end, 10);
    if (end == text || *end || number < least || number > most)
        return error_new(ERR_INVALID, "'%s' is not a number from %u to %u", text, least, most);
    *out = (unsigned)number;
    return OK;
}

static status compare(const struct experiment *experiment, unsigned nodes)
{
    status code = OK;
    for (size_t routed = 0; code == OK && routed < 2; routed++) {
        struct cluster cluster;
        code = cluster_open(&cluster, nodes, (uint64_t)experiment->component_mib << 20, routed);
        if (code == OK)
            code = measure(experiment, &cluster);
        cluster_close(&cluster);
    }
    return code;
}

static status run(struct experiment *experiment, int count, char **arguments)
{
    if (count < 6)
        return error_new(ERR_INVALID, "give STORE SERIES COPIES COMPONENT_MIB NODES...");
    TRY(take_number(arguments[3], 1, MAX_COPIES, &experiment->copies));
    TRY(take_number(arguments[4], 0, 1 << 30, &experiment->component_mib));
    TRY(sherd_open(arguments[1], NULL, &experiment->store));
    TRY(hasher_new(HASH_SHA1, sherd_store_cut_seed(experiment->store), &experiment->hasher));
    TRY(tree_read(experiment->store, arguments[2], &experiment->tree));
    TRY(route_copies(experiment));
    for (int i = 5; i < count; i++) {
        unsigned nodes;
        TRY(take_number(arguments[i], 1, MAX_NODES, &nodes));
        TRY(compare(experiment, nodes));
    }
    return OK;
}

int main(int count, char **arguments)
{
    struct experiment experiment = {0};
    status code = run(&experiment, count, arguments);
    if (code != OK)
        (void)fprintf(stderr, "bench-folders: %s\n", error_message());
    for (unsigned copy = 0; copy < experiment.copies; copy++) {
        free(experiment.series[false][copy].routes);
        free(experiment.series[true][copy].routes);
    }
    tree_free(&experiment.tree);
    hasher_free(experiment.hasher);
    sherd_close(experiment.store);
    return code != OK;
}
