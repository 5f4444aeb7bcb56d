#include "restores.h"

#include <stdlib.h>

/* What some reads need: a bit for each node that they touch, and for each trial that they fail. */
struct need {
    uint64_t nodes[MAX_NODES / 64];
    uint64_t failures[TRIALS / 64];
};

struct study {
    const struct map *map;
    const struct tree *tree;
    struct need (*by_supernode)[2]; /* for a leaf, and for a block that describes */
    struct need *way, *below;       /* by folder */
};

static void need_add(struct need *sum, const struct need *part)
{
    for (size_t i = 0; i < COUNT_OF(sum->nodes); i++)
        sum->nodes[i] |= part->nodes[i];
    for (size_t i = 0; i < COUNT_OF(sum->failures); i++)
        sum->failures[i] |= part->failures[i];
}

static void set_bit(uint64_t *words, size_t index)
{
    words[index / 64] |= UINT64_C(1) << index % 64;
}

static uint64_t count_set(const uint64_t *words, size_t count)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += (unsigned)__builtin_popcountll(words[i]);
    return sum;
}

/* SplitMix64, at the place of this trial and node. */
static bool is_down(size_t trial, uint32_t node)
{
    uint64_t value = (trial * MAX_NODES + node + 1) * UINT64_C(0x9e3779b97f4a7c15);
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return (value ^ value >> 31) % 100 < DOWN_PERCENT;
}

/* A read asks the writer, and then the data components. It fails without enough components. */
static void find_need(const Pb__Supernode *supernode, unsigned redundancy, struct need *out)
{
    set_bit(out->nodes, supernode_writer_disk(supernode));
    for (unsigned c = 0; c < WIDTH - redundancy; c++)
        set_bit(out->nodes, component_home(supernode->components[c]));
    for (size_t trial = 0; trial < TRIALS; trial++) {
        unsigned down = 0;
        for (unsigned c = 0; c < WIDTH; c++)
            down += is_down(trial, component_home(supernode->components[c]));
        if (down > redundancy)
            set_bit(out->failures, trial);
    }
}

static void add_blocks(const struct study *study, const struct series *series, size_t first,
                       size_t count, struct need *sum)
{
    for (size_t i = first; i < first + count; i++)
        need_add(sum, &study->by_supernode[map_route(study->map, series->routes[i])]
                                          [study->tree->blocks.items[i].describes]);
}

static void follow_series(const struct study *study, const struct series *series)
{
    const struct tree_folder *folders = study->tree->folders.items;
    study->way[0] = study->by_supernode[map_route(study->map, series->root_route)][true];
    for (size_t i = 0; i < study->tree->folders.count; i++) {
        const struct tree_folder *parent = &folders[folders[i].parent];
        study->below[i] = (struct need){0};
        add_blocks(study, series, folders[i].first_block, folders[i].block_count, &study->below[i]);
        if (i == 0)
            continue;
        study->way[i] = study->way[folders[i].parent];
        add_blocks(study, series, parent->first_block, parent->lookup_count, &study->way[i]);
    }
    for (size_t i = study->tree->folders.count; i-- > 1;)
        need_add(&study->below[folders[i].parent], &study->below[i]);
}

static void count_folder(const struct study *study, size_t index, struct tally *tally)
{
    size_t blocks = study->tree->folders.items[index].blocks_below;
    if (blocks < tally->least_blocks || blocks > tally->most_blocks)
        return;
    struct need all = study->below[index];
    tally->folders++;
    need_add(&all, &study->way[index]);
    tally->nodes += count_set(all.nodes, COUNT_OF(all.nodes));
    tally->failures += count_set(all.failures, COUNT_OF(all.failures));
}

status restores_tally(const struct map *map, const struct tree *tree, const struct series *series,
                      size_t series_count, struct tally *tallies, size_t tally_count)
{
    ASSERT(map_disk_count(map) <= MAX_NODES);
    struct study study = {map, tree, calloc(map_supernode_count(map), sizeof *study.by_supernode),
                          calloc(tree->folders.count, sizeof *study.way),
                          calloc(tree->folders.count, sizeof *study.below)};
    status code = study.by_supernode && study.way && study.below ? OK : error_memory();
    for (size_t i = 0; code == OK && i < map_supernode_count(map); i++) {
        find_need(map_supernode(map, i), LEAF_CLASS, &study.by_supernode[i][false]);
        find_need(map_supernode(map, i), STRONG_CLASS, &study.by_supernode[i][true]);
    }
    for (size_t i = 0; code == OK && i < series_count; i++) {
        follow_series(&study, &series[i]);
        for (size_t folder = 0; folder < tree->folders.count; folder++)
            for (size_t each = 0; each < tally_count; each++)
                count_folder(&study, folder, &tallies[each]);
    }
    free(study.by_supernode);
    free(study.way);
    free(study.below);
    return code;
}
