#include "drivers/fs/save.h"

#include "drivers/fs/folder.h"
#include "drivers/fs/rewrite.h"
#include "snapshot/format/pack.h"
#include "snapshot/format/path.h"
#include "snapshot/tree/folder_writer.h"

#include <stdlib.h>

void save_close(struct save *save)
{
    for (size_t i = 0; i < save->list.count; i++) {
        if (save->list.items[i].node)
            save->list.items[i].node->saving = 0;
        draft_release(save->list.items[i].drafted.draft);
    }
    free(save->list.items);
    buffer_free(&save->path);
    buffer_free(&save->other_path);
}

static struct saved *saved_of(const struct save *save, const struct fs_node *node)
{
    return node->saving ? &save->list.items[node->saving - 1] : NULL;
}

status save_drafted(struct save *save, struct fs_node *node, const struct drafted *drafted)
{
    struct saved saved = {.node = node, .has_content = drafted != NULL};
    if (drafted)
        saved.drafted = *drafted;
    if (ARRAY_PUSH(&save->list, saved) != OK) {
        draft_release(saved.drafted.draft);
        return ERR_MEMORY;
    }
    node->saving = save->list.count;
    return OK;
}

status save_file(struct save *save, struct fs_node *file)
{
    ASSERT(!file->stream);
    struct content_rewrite rewrite;
    struct drafted drafted;
    rewrite_open(&rewrite, save->spool, &save->nodes->fetcher, file);
    status code = rewrite_put_patches(&rewrite, &file->patches);
    if (code == OK)
        code = rewrite_finish(&rewrite, file->size, &drafted);
    rewrite_close(&rewrite);
    return code == OK ? save_drafted(save, file, &drafted) : code;
}

static size_t small_bytes(const struct fs_node *node)
{
    return node->entry.type == ENTRY_FILE && node->size < SMALL_FILE_BYTES ? node->size : 0;
}

/* A new pack takes the place of the leaf that held the first of its files that had one. */
struct save_bases {
    struct base_finder finder;
    const sherd_address *base;
};

static status find_pack_base(struct base_finder *finder, struct slice leaf, struct draft *draft,
                             const sherd_address **base)
{
    (void)leaf;
    (void)draft;
    *base = CONTAINER_OF(finder, struct save_bases, finder)->base;
    return OK;
}

static status cut_pack(struct save *save, size_t start, struct draft **pack)
{
    struct save_bases bases = {.finder.find_base = find_pack_base};
    for (size_t i = start; !bases.base && i < save->list.count; i++) {
        const struct fs_node *file = save->list.items[i].node;
        const struct content *old = file->entry.content.size ? &file->entry.content : &file->former;
        if (old->form == CONTENT_BLOCK || old->form == CONTENT_PACKED)
            bases.base = &old->address;
    }
    spool_set_base_finder(save->spool, &bases.finder);
    status code = spool_cut(save->spool, spool_staged(save->spool).size, pack);
    spool_set_base_finder(save->spool, NULL);
    return code;
}

/* The small files that were written, from `first` to before `end`, share a leaf. Their unchanged
 * neighbours stay where they are. */
static status save_pack(struct save *save, const struct name *first, const struct name *end)
{
    size_t start = save->list.count;
    for (const struct name *name = first; name != end; name = name->hh.next) {
        struct fs_node *file = name->node;
        size_t size = small_bytes(file), room_bytes;
        uint8_t *room;
        if (size == 0 || file->saving || file->patches.list.count == 0)
            continue;
        struct content content = {CONTENT_PACKED, (uint32_t)spool_staged(save->spool).size,
                                  .size = size};
        TRY(spool_room(save->spool, size, &room, &room_bytes));
        status code = file_reader_read(save->reader, file, 0, size, room);
        /* A file with lost bytes is saved alone. */
        if (code == ERR_CORRUPT)
            continue;
        TRY(code);
        spool_stage(save->spool, size);
        TRY(save_drafted(save, file, &(struct drafted){content, NULL}));
    }
    if (save->list.count == start)
        return OK;
    struct draft *pack;
    TRY(cut_pack(save, start, &pack));
    for (size_t i = start; i < save->list.count; i++)
        save->list.items[i].drafted.draft = draft_hold(pack);
    if (save->list.count == start + 1)
        save->list.items[start].drafted.content.form = CONTENT_BLOCK;
    draft_release(pack);
    return OK;
}

static status save_files(struct save *save, const struct fs_node *folder)
{
    struct pack_run run = {0};
    const struct name *first = folder->children;
    for (const struct name *name = first; name; name = name->hh.next) {
        if (node_is_folder(name->node) || !name->hh.next ||
            pack_run_ends(&run, &save->nodes->chunker, name_slice(name), small_bytes(name->node))) {
            TRY(save_pack(save, first, name->hh.next));
            first = name->hh.next;
            run = (struct pack_run){0};
        }
    }
    for (const struct name *name = folder->children; name; name = name->hh.next) {
        struct fs_node *node = name->node;
        if (!node->saving && (node->is_dirty || node->name_count > 1))
            TRY(node_has_new_bytes(node) ? save_file(save, node) : save_drafted(save, node, NULL));
    }
    return OK;
}

static status find_first_name(struct save *save, struct saved *saved)
{
    saved->first = saved->node->names;
    TRY(name_path(saved->first, &save->path));
    for (const struct name *name = saved->first->next; name; name = name->next) {
        TRY(name_path(name, &save->other_path));
        if (path_compare(buffer_slice(&save->other_path), buffer_slice(&save->path)) < 0) {
            saved->first = name;
            TRY(name_path(name, &save->path));
        }
    }
    return OK;
}

static status link_entry(struct save *save, const struct name *name, struct entry *entry)
{
    struct saved *saved = saved_of(save, name->node);
    if (!saved->first)
        TRY(find_first_name(save, saved));
    entry->linked = true;
    if (saved->first == name)
        return OK;
    TRY(name_path(saved->first, &save->path));
    entry->first_path = buffer_slice(&save->path);
    if (entry->first_path.size > TREE_MAX_PATH_BYTES)
        return error_new(ERR_INVALID, "the path of the hard link %s is too long", name->text);
    return OK;
}

/* `stored` is the draft of the last stored address, which neighbours in a pack have in common. */
static status add_entry(struct save *save, struct folder_writer *writer, const struct name *name,
                        struct draft **stored)
{
    const struct saved *saved = saved_of(save, name->node);
    struct entry entry = save_entry(save, name->node);
    entry.name = name_slice(name);
    if (name->node->name_count > 1)
        TRY(link_entry(save, name, &entry));
    if (saved && saved->has_content)
        return folder_writer_add(writer, &entry, saved->drafted.draft);
    if (entry.content.form == CONTENT_NONE)
        return folder_writer_add(writer, &entry, NULL);
    stored += entry.content.form == CONTENT_PACKED;
    if (!*stored || !same_address(draft_address(*stored), &entry.content.address)) {
        draft_release(*stored);
        *stored = NULL;
        TRY(draft_of_address(&entry.content.address, stored));
    }
    return folder_writer_add(writer, &entry, *stored);
}

/* Kept out of line, so that the recursion below has small frames. */
__attribute__((noinline)) static status save_entries(struct save *save, struct fs_node *folder)
{
    struct folder_writer writer;
    struct draft *stored[2] = {NULL, NULL};
    struct drafted drafted;
    folder_writer_open(&writer, save->spool);
    status code = save_files(save, folder);
    for (const struct name *name = folder->children; code == OK && name; name = name->hh.next)
        code = add_entry(save, &writer, name, stored);
    if (code == OK)
        code = folder_writer_finish(&writer, &drafted);
    folder_writer_close(&writer);
    draft_release(stored[0]);
    draft_release(stored[1]);
    return code == OK ? save_drafted(save, folder, &drafted) : code;
}

status save_tree(struct save *save, struct fs_node *top)
{
    /* A damaged folder has no entries in memory, and keeps its lost block. */
    if (!top->is_loaded || top->is_damaged)
        return save_drafted(save, top, NULL);
    names_sort(top);
    for (const struct name *name = top->children; name; name = name->hh.next)
        if (node_is_folder(name->node) && name->node->is_dirty)
            TRY(save_tree(save, name->node));
    return save_entries(save, top);
}

status save_wait(struct save *save)
{
    for (size_t i = save->list.count; i-- > 0;) {
        struct drafted *drafted = &save->list.items[i].drafted;
        if (drafted->draft) {
            TRY(spool_wait(save->spool, drafted->draft));
            drafted->content.address = *draft_address(drafted->draft);
        }
    }
    return OK;
}

struct entry save_entry(const struct save *save, const struct fs_node *node)
{
    const struct saved *saved = saved_of(save, node);
    struct entry entry = node->entry;
    if (saved && saved->has_content)
        entry.content = saved->drafted.content;
    return entry;
}

status save_draft(const struct save *save, const struct fs_node *node, struct draft **out)
{
    const struct saved *saved = saved_of(save, node);
    if (!saved || !saved->has_content)
        return draft_of_address(&node->entry.content.address, out);
    *out = draft_hold(saved->drafted.draft);
    return OK;
}

void save_adopt(struct save *save)
{
    for (size_t i = 0; i < save->list.count; i++) {
        struct saved *saved = &save->list.items[i];
        struct fs_node *node = saved->node;
        if (saved->has_content)
            node_adopt(node, &saved->drafted.content);
        node_drop_patches(save->nodes, node);
        node->is_dirty = false;
        node->saving = 0;
        saved->node = NULL;
        folder_trim(save->nodes, node);
    }
}
