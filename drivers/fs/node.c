#include "drivers/fs/node.h"

#include "drivers/fs/inode_numbers.h"

#include <stdlib.h>
#include <utlist.h>

/* The copy ends with a terminator. */
static bool copy_slice(struct slice from, struct slice *to)
{
    uint8_t *bytes = from.size ? calloc(1, from.size + 1) : NULL;
    *to = (struct slice){bytes ? memcpy(bytes, from.data, from.size) : NULL, from.size};
    return bytes || from.size == 0;
}

static void node_free(struct node_tree *nodes, struct fs_node *node)
{
    if (node->hard_link)
        HASH_DEL(nodes->hard_links, node->hard_link);
    free(node->hard_link);
    node_drop_patches(nodes, node);
    free((void *)node->entry.target.data);
    free((void *)node->entry.xattrs.data);
    free((void *)node->entry.user.data);
    free((void *)node->entry.group.data);
    free((void *)node->entry.acl_names.data);
    free(node);
}

status node_new(struct node_tree *nodes, const struct entry *entry, uint64_t number,
                struct fs_node **out)
{
    struct fs_node *node = malloc(sizeof *node);
    if (!node)
        return error_memory();
    struct timespec mtime = {entry->mtime_s, entry->mtime_ns};
    *node = (struct fs_node){
        .references = 1,
        .number = number,
        .entry = *entry,
        .atime = mtime,
        .ctime = mtime,
        .size = entry->content.size,
        .kept_bytes = entry->content.size,
    };
    node->entry.name = node->entry.first_path = node->entry.xattrs = (struct slice){0};
    node->entry.user = node->entry.group = node->entry.acl_names = (struct slice){0};
    node->entry.linked = false;
    if (!copy_slice(entry->target, &node->entry.target) ||
        !copy_slice(entry->xattrs, &node->entry.xattrs) ||
        !copy_slice(entry->user, &node->entry.user) ||
        !copy_slice(entry->group, &node->entry.group) ||
        !copy_slice(entry->acl_names, &node->entry.acl_names)) {
        node_free(nodes, node);
        return error_memory();
    }
    DL_APPEND(nodes->orphans, node);
    *out = node;
    return OK;
}

void node_release(struct node_tree *nodes, struct fs_node *node, uint64_t references)
{
    ASSERT(node->references >= references);
    node->references -= references;
    if (node->references || node->names)
        return;
    names_clear(nodes, node);
    DL_DELETE(nodes->orphans, node);
    node_free(nodes, node);
}

static void free_nodes(struct node_tree *nodes, struct fs_node *node)
{
    while (node) {
        struct fs_node *next = node->next;
        HASH_FREE_ALL(node->children, free);
        node_free(nodes, node);
        node = next;
    }
}

void node_tree_close(struct node_tree *nodes)
{
    free_nodes(nodes, nodes->named);
    free_nodes(nodes, nodes->orphans);
    inode_numbers_close(nodes);
    anchors_close(&nodes->anchors);
    fetcher_close(&nodes->fetcher);
}

void node_touch(struct fs_node *node)
{
    if (node->is_dirty)
        return;
    node->is_dirty = true;
    for (struct name *name = node->names; name; name = name->next)
        node_touch(name->folder);
}

void node_adopt(struct fs_node *node, const struct content *content)
{
    /* Measuring a file again after each commit would cost more than it is worth. */
    node->knows_holes &= node->hole_bytes == 0 && content->size == node->entry.content.size &&
                         node->kept_bytes == content->size;
    node->entry.content = *content;
    node->kept_bytes = content->size;
}

void node_drop_patches(struct node_tree *nodes, struct fs_node *node)
{
    nodes->held_bytes -= node->patches.held_bytes;
    patches_free(&node->patches);
    node->was_streamed = false;
}

struct fs_node *node_top(struct fs_node *folder)
{
    while (folder && folder->role != NODE_TOP)
        folder = node_parent(folder);
    return folder;
}

struct name *name_find(const struct fs_node *folder, struct slice text)
{
    struct name *name;
    HASH_FIND(hh, folder->children, text.data, text.size, name);
    return name;
}

static void attach(struct node_tree *nodes, struct name *name, struct fs_node *node)
{
    if (node->name_count++ == 0) {
        DL_DELETE(nodes->orphans, node);
        DL_APPEND(nodes->named, node);
    }
    name->node = node;
    name->folder->subfolder_count += node_is_folder(node);
    DL_APPEND(node->names, name);
}

static void detach(struct node_tree *nodes, struct name *name)
{
    struct fs_node *node = name->node;
    DL_DELETE(node->names, name);
    name->folder->subfolder_count -= node_is_folder(node);
    if (--node->name_count == 0) {
        DL_DELETE(nodes->named, node);
        DL_APPEND(nodes->orphans, node);
    }
    node_release(nodes, node, 0);
}

status name_add(struct node_tree *nodes, struct fs_node *folder, struct slice text,
                struct fs_node *node)
{
    struct name *name = calloc(1, sizeof *name + text.size + 1);
    if (!name)
        return error_memory();
    name->folder = folder;
    memcpy(name->text, text.data, text.size);
    HASH_ADD_KEYPTR(hh, folder->children, name->text, text.size, name);
    if (!HASH_ADDED(name)) {
        free(name);
        return error_memory();
    }
    folder->is_sorted = false;
    attach(nodes, name, node);
    return OK;
}

void name_point(struct node_tree *nodes, struct name *name, struct fs_node *node)
{
    detach(nodes, name);
    attach(nodes, name, node);
}

void name_remove(struct node_tree *nodes, struct name *name)
{
    HASH_DEL(name->folder->children, name);
    detach(nodes, name);
    free(name);
}

void names_clear(struct node_tree *nodes, struct fs_node *folder)
{
    struct name *name = folder->children;
    HASH_CLEAR(hh, folder->children);
    while (name) {
        struct name *next = name->hh.next;
        detach(nodes, name);
        free(name);
        name = next;
    }
}

static int compare_names(const struct name *a, const struct name *b)
{
    return slice_compare(name_slice(a), name_slice(b));
}

void names_sort(struct fs_node *folder)
{
    if (!folder->is_sorted)
        HASH_SORT(folder->children, compare_names);
    folder->is_sorted = true;
}

static const struct name *name_above(const struct name *name)
{
    return name->folder->role == NODE_PLAIN ? name->folder->names : NULL;
}

status name_path(const struct name *name, struct buffer *path)
{
    size_t size = 0;
    for (const struct name *step = name; step; step = name_above(step))
        size += name_slice(step).size + 1;
    buffer_clear(path);
    if (!buffer_extend(path, size))
        return error_memory();
    for (const struct name *step = name; step; step = name_above(step)) {
        path->data[--size] = step == name ? '\0' : '/';
        size -= name_slice(step).size;
        memcpy(path->data + size, step->text, name_slice(step).size);
    }
    path->size--;
    return OK;
}
