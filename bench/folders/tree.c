#include "tree.h"

#include "snapshot/format/format.h"
#include "snapshot/history/root.h"
#include "snapshot/tree/folder_reader.h"

#include <stdlib.h>

enum {
    HEADER_BYTES = 2
};

struct reading {
    struct tree *tree;
    struct fetcher fetcher;
    struct ARRAY_OF(struct content) contents; /* by folder */
};

/* A page's other pointers are those of its entries. */
static size_t first_own_pointer(const struct block_copy *block, bool of_folder)
{
    if (!of_folder || block->data.data[0] != FORMAT_PAGE)
        return 0;
    return block->pointers.count - (block->data.size == HEADER_BYTES);
}

static status add_blocks(struct reading *reading, const sherd_address *address, bool of_folder)
{
    struct block_copy block = {0};
    status code = fetcher_read(&reading->fetcher, address, &block);
    struct tree_block found = {load_u64(address->bytes + 1), (uint32_t)block.data.size, of_folder,
                               of_folder || block.pointers.count};
    if (code == OK)
        code = ARRAY_PUSH(&reading->tree->blocks, found);
    for (size_t i = code == OK ? first_own_pointer(&block, of_folder) : 0;
         code == OK && i < block.pointers.count; i++)
        code = add_blocks(reading, &block.pointers.items[i], of_folder);
    block_copy_free(&block);
    return code;
}

static status add_folder(struct reading *reading, size_t parent, const struct entry *entry)
{
    TRY(ARRAY_PUSH(&reading->contents, entry->content));
    TRY(ARRAY_RESERVE(&reading->tree->folders, 1));
    char *name = strndup(entry->name.size ? (const char *)entry->name.data : "", entry->name.size);
    reading->tree->folders.items[reading->tree->folders.count++] =
        (struct tree_folder){name, .parent = parent};
    return name ? OK : error_memory();
}

static status add_entries(struct reading *reading, size_t folder, struct folder_reader *reader)
{
    sherd_address pack = {0};
    for (;;) {
        const struct entry *entry;
        TRY(folder_reader_next(reader, &entry));
        if (!entry)
            return OK;
        const struct content *content = &entry->content;
        if (entry->type == ENTRY_FOLDER)
            TRY(add_folder(reading, folder, entry));
        else if (content->form != CONTENT_NONE && !same_address(&content->address, &pack))
            TRY(add_blocks(reading, &content->address, false));
        if (content->form == CONTENT_PACKED)
            pack = content->address;
    }
}

static status read_folder(struct reading *reading, size_t index)
{
    struct tree *tree = reading->tree;
    struct content content = reading->contents.items[index];
    size_t first = tree->blocks.count;
    if (content.form != CONTENT_NONE)
        TRY(add_blocks(reading, &content.address, true));
    size_t lookup_count = MIN(tree->blocks.count - first, content.form == CONTENT_INDEX ? 3u : 2u);
    struct folder_reader reader = {0};
    folder_reader_open(&reader, &reading->fetcher, &content);
    status code = add_entries(reading, index, &reader);
    folder_reader_close(&reader);
    struct tree_folder *folder = &tree->folders.items[index];
    folder->first_block = first;
    folder->block_count = folder->blocks_below = tree->blocks.count - first;
    folder->lookup_count = lookup_count;
    return code;
}

status tree_read(sherd_store *store, const char *series, struct tree *tree)
{
    struct entry *top;
    TRY(snapshot_resolve(store, series, &tree->snapshot));
    TRY(root_read_top(store, &tree->snapshot, &top));
    struct reading reading = {tree, .fetcher.store = store};
    status code = add_folder(&reading, 0, top);
    for (size_t i = 0; code == OK && i < tree->folders.count; i++)
        code = read_folder(&reading, i);
    for (size_t i = tree->folders.count; code == OK && i-- > 1;)
        tree->folders.items[tree->folders.items[i].parent].blocks_below +=
            tree->folders.items[i].blocks_below;
    free(top);
    free(reading.contents.items);
    fetcher_close(&reading.fetcher);
    return code;
}

void tree_free(struct tree *tree)
{
    for (size_t i = 0; i < tree->folders.count; i++)
        free(tree->folders.items[i].name);
    free(tree->folders.items);
    free(tree->blocks.items);
}
