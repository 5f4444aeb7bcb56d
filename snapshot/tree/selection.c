#include "snapshot/tree/selection.h"

#include "snapshot/format/path.h"

#include <stdlib.h>

void selection_close(struct selection *top)
{
    struct selection *node = top;
    while (node != top || node->children.count) {
        if (node->children.count) {
            node = node->children.items[--node->children.count];
            continue;
        }
        struct selection *parent = node->parent;
        free(node->children.items);
        free(node->name);
        free(node);
        node = parent;
    }
    free(top->children.items);
    *top = (struct selection){0};
}

/* Gives the child with this name, or NULL and the place where it belongs. */
static struct selection *find(const struct selection *parent, struct slice name, size_t *place)
{
    size_t low = 0, high = parent->children.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        int order = slice_compare(text_slice(parent->children.items[middle]->name), name);
        if (order == 0)
            return parent->children.items[middle];
        if (order < 0)
            low = middle + 1;
        else
            high = middle;
    }
    *place = low;
    return NULL;
}

static struct selection *insert(struct selection *parent, struct slice name, size_t place)
{
    struct selection *child = calloc(1, sizeof *child);
    char *copy = strndup((const char *)name.data, name.size);
    if (!child || !copy || ARRAY_RESERVE(&parent->children, 1) != OK) {
        free(child);
        free(copy);
        return NULL;
    }
    *child = (struct selection){.name = copy, .parent = parent};
    for (size_t i = parent->children.count++; i > place; i--)
        parent->children.items[i] = parent->children.items[i - 1];
    parent->children.items[place] = child;
    return child;
}

status selection_add(struct selection *top, const char *path)
{
    struct selection *node = top;
    for (struct slice name; path_take_name(&path, &name);) {
        size_t place = 0;
        struct selection *child = find(node, name, &place);
        node = child ? child : insert(node, name, place);
        if (!node)
            return error_memory();
    }
    node->whole = true;
    return OK;
}

const struct selection *selection_child(const struct selection *parent, struct slice name)
{
    size_t place;
    return parent ? find(parent, name, &place) : NULL;
}
