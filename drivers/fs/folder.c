#include "drivers/fs/folder.h"

#include "drivers/fs/inode_numbers.h"
#include "snapshot/format/entry_codec.h"
#include "snapshot/format/path.h"
#include "snapshot/tree/folder_reader.h"
#include "snapshot/tree/lost_entries.h"

#include <stdlib.h>

static status add_child(struct node_tree *nodes, struct fs_node *folder, const struct entry *entry,
                        uint64_t number, struct fs_node **out)
{
    TRY(node_new(nodes, entry, number, out));
    status code = name_add(nodes, folder, entry->name, *out);
    node_release(nodes, *out, 1);
    return code;
}

/* The key is the first name's path, what the names agree on, and the number of the top. */
static status hard_link_key(const struct fs_node *top, const struct fs_node *folder,
                            const struct entry *entry, struct buffer *key)
{
    if (entry->first_path.size) {
        buffer_put(key, entry->first_path.data, entry->first_path.size);
    } else {
        if (folder != top)
            TRY(name_path(folder->names, key));
        TRY(path_set(key, key->size, entry->name));
    }
    entry_put_link_identity(key, entry);
    buffer_put_u64(key, top->number);
    return buffer_status(key);
}

static status add_hard_link(struct node_tree *nodes, struct fs_node *folder,
                            const struct entry *entry, struct slice key)
{
    struct hard_link *hard_link;
    HASH_FIND(hh, nodes->hard_links, key.data, key.size, hard_link);
    if (hard_link)
        return name_add(nodes, folder, entry->name, hard_link->node);
    struct fs_node *node;
    TRY(add_child(nodes, folder, entry, inode_number_derive(nodes, 0, key), &node));
    hard_link = calloc(1, sizeof *hard_link + key.size);
    if (!hard_link)
        return error_memory();
    hard_link->node = node;
    memcpy(hard_link->key, key.data, key.size);
    HASH_ADD_KEYPTR(hh, nodes->hard_links, hard_link->key, key.size, hard_link);
    if (!HASH_ADDED(hard_link)) {
        free(hard_link);
        return error_memory();
    }
    node->hard_link = hard_link;
    return OK;
}

static status add_entry(struct node_tree *nodes, struct fs_node *top, struct fs_node *folder,
                        const struct entry *entry)
{
    if (!entry->linked) {
        struct fs_node *node;
        return add_child(nodes, folder, entry, inode_number_of_name(nodes, folder, entry->name),
                         &node);
    }
    top->meets_links = true;
    SCOPED_BUFFER key = {0};
    TRY(hard_link_key(top, folder, entry, &key));
    return add_hard_link(nodes, folder, entry, buffer_slice(&key));
}

struct contents ARRAY_OF(struct content);

static status read_entries(struct node_tree *nodes, struct fs_node *top, struct fs_node *folder,
                           struct folder_reader *reader, struct contents *losses)
{
    for (;;) {
        const struct entry *entry;
        status code = folder_reader_next(reader, &entry);
        if (code == ERR_CORRUPT)
            TRY(ARRAY_PUSH(losses, reader->lost));
        else if (code != OK || !entry)
            return code;
        else
            TRY(add_entry(nodes, top, folder, entry));
    }
}

/* In a volume, lost entries move into a subfolder, and only that is damaged. */
static status add_loss(struct node_tree *nodes, struct fs_node *top, struct fs_node *folder,
                       const struct content *lost)
{
    const struct lost_name name = lost_entries_name(&nodes->chunker, lost);
    bool is_that_subfolder = folder->names && strcmp(folder->names->text, name.text) == 0 &&
                             same_address(&folder->entry.content.address, &lost->address);
    folder->is_damaged |= !nodes->is_writable || is_that_subfolder;
    if (folder->is_damaged || lost->form == CONTENT_NONE ||
        name_find(folder, text_slice(name.text)))
        return OK;
    const struct entry entry = lost_entries_entry(&folder->entry, lost, &name);
    return add_entry(nodes, top, folder, &entry);
}

static status load(struct node_tree *nodes, struct fs_node *top, struct fs_node *folder)
{
    if (folder->is_loaded)
        return OK;
    struct folder_reader reader = {0};
    folder_reader_open(&reader, &nodes->fetcher, &folder->entry.content);
    folder->is_damaged = false;
    struct contents losses = {0};
    status code = read_entries(nodes, top, folder, &reader, &losses);
    folder_reader_close(&reader);
    for (size_t i = 0; code == OK && i < losses.count; i++)
        code = add_loss(nodes, top, folder, &losses.items[i]);
    free(losses.items);
    if (code != OK)
        names_clear(nodes, folder);
    else
        inode_numbers_drop(nodes, folder);
    folder->is_loaded = code == OK;
    folder->is_sorted = losses.count == 0;
    return code;
}

void folder_trim(struct node_tree *nodes, struct fs_node *node)
{
    if (!node->is_loaded || node->references || node->is_dirty)
        return;
    if (node->role == NODE_TOP) {
        node->meets_links = node->knows_links = false;
    } else {
        for (const struct name *name = node->children; name; name = name->hh.next) {
            const struct fs_node *child = name->node;
            if (child->references || child->is_loaded || child->hard_link || child->name_count > 1)
                return;
        }
        if (inode_numbers_save(nodes, node) != OK)
            return;
    }
    names_clear(nodes, node);
    node->is_loaded = false;
}

static status search(struct node_tree *nodes, struct fs_node *top, struct fs_node *folder,
                     unsigned depth)
{
    if (depth > 2 * TREE_MAX_DEPTH)
        return error_new(ERR_INVALID, "the folders are nested too deeply");
    TRY(load(nodes, top, folder));
    for (struct name *name = folder->children; name; name = name->hh.next) {
        if (!node_is_folder(name->node))
            continue;
        bool was_loaded = name->node->is_loaded;
        TRY(search(nodes, top, name->node, depth + 1));
        if (!was_loaded)
            folder_trim(nodes, name->node);
    }
    return OK;
}

status folder_find_links(struct node_tree *nodes, struct fs_node *folder)
{
    struct fs_node *top = node_top(folder);
    if (!top || top->knows_links)
        return OK;
    TRY(search(nodes, top, top, 0));
    top->knows_links = true;
    return OK;
}

status folder_open(struct node_tree *nodes, struct fs_node *folder)
{
    struct fs_node *top = node_top(folder);
    if (!top)
        return folder->is_loaded ? OK : error_new(ERR_MISSING, "the snapshot is gone");
    TRY(load(nodes, top, folder));
    return top->meets_links ? folder_find_links(nodes, top) : OK;
}

static uint64_t count_stored_links(struct node_tree *nodes, const struct content *content)
{
    struct folder_reader reader = {0};
    const struct entry *entry;
    uint64_t count = 2;
    status code;
    folder_reader_open(&reader, &nodes->fetcher, content);
    while ((code = folder_reader_next(&reader, &entry)) == OK && entry)
        count += entry->type == ENTRY_FOLDER;
    folder_reader_close(&reader);
    return code == OK ? count : 0;
}

uint64_t folder_link_count(struct node_tree *nodes, struct fs_node *folder)
{
    struct content *content = &folder->entry.content;
    if (folder->is_loaded)
        return folder->is_damaged ? 1 : 2 + folder->subfolder_count;
    if (content->link_count == 0)
        content->link_count = count_stored_links(nodes, content);
    return MAX(content->link_count, 1);
}
