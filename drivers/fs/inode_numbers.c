#include "drivers/fs/inode_numbers.h"

#include <stdlib.h>

struct override {
    uint64_t derived, number;
};

/* The overrides of one unloaded folder, sorted by the derived number. */
struct overrides {
    UT_hash_handle hh;
    uint64_t folder_number;
    size_t count;
    struct override items[];
};

uint64_t inode_number_derive(const struct node_tree *nodes, uint64_t salt, struct slice bytes)
{
    /* Some programs keep inode numbers signed, and some take 0 for none. */
    return MAX(chunker_hash(&nodes->chunker, salt, bytes) >> 1, 2);
}

uint64_t inode_number_new(struct node_tree *nodes)
{
    return inode_number_derive(nodes, ++nodes->last_number, (struct slice){0});
}

static struct overrides *find_overrides(const struct node_tree *nodes, const struct fs_node *folder)
{
    struct overrides *found;
    HASH_FIND(hh, nodes->overrides, &folder->number, sizeof folder->number, found);
    return found;
}

static int compare_overrides(const void *a, const void *b)
{
    return ORDER(((const struct override *)a)->derived, ((const struct override *)b)->derived);
}

uint64_t inode_number_of_name(const struct node_tree *nodes, const struct fs_node *folder,
                              struct slice text)
{
    const struct override wanted = {.derived = inode_number_derive(nodes, folder->number, text)};
    const struct overrides *list = find_overrides(nodes, folder);
    const struct override *found =
        list ? bsearch(&wanted, list->items, list->count, sizeof wanted, compare_overrides) : NULL;
    return found ? found->number : wanted.derived;
}

/* Without `out`, it only counts them. */
static size_t list_overrides(const struct node_tree *nodes, const struct fs_node *folder,
                             struct override *out)
{
    size_t count = 0;
    for (const struct name *name = folder->children; name; name = name->hh.next) {
        uint64_t derived = inode_number_derive(nodes, folder->number, name_slice(name));
        if (derived == name->node->number)
            continue;
        if (out)
            out[count] = (struct override){derived, name->node->number};
        count++;
    }
    return count;
}

status inode_numbers_save(struct node_tree *nodes, const struct fs_node *folder)
{
    size_t count = list_overrides(nodes, folder, NULL);
    if (count == 0)
        return OK;
    struct overrides *list = calloc(1, sizeof *list + count * sizeof *list->items);
    if (!list)
        return error_memory();
    list->folder_number = folder->number;
    list->count = list_overrides(nodes, folder, list->items);
    array_sort(list->items, list->count, sizeof *list->items, compare_overrides);
    HASH_ADD(hh, nodes->overrides, folder_number, sizeof list->folder_number, list);
    if (HASH_ADDED(list))
        return OK;
    free(list);
    return error_memory();
}

void inode_numbers_drop(struct node_tree *nodes, const struct fs_node *folder)
{
    struct overrides *list = find_overrides(nodes, folder);
    if (list) {
        ASSERT(nodes->overrides);
        HASH_DEL(nodes->overrides, list);
        free(list);
    }
}

void inode_numbers_close(struct node_tree *nodes)
{
    HASH_FREE_ALL(nodes->overrides, free);
}
