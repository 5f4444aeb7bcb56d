#include "sim/fake_disk.h"

#include "base/vfs.h"
#include "sim/stage.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    SECTOR_BYTES = 512
};

/* ---- Contents ---- */

static void resize(struct buffer *buffer, size_t size)
{
    if (size > buffer->size) {
        size_t more = size - buffer->size;
        uint8_t *added = buffer_extend(buffer, more);
        ASSERT(added);
        memset(added, 0, more);
    }
    buffer->size = size;
}

static void assign(struct buffer *to, const struct buffer *from)
{
    buffer_clear(to);
    buffer_put(to, from->data, from->size);
    ASSERT(!to->failed);
}

static void mark_dirty(struct inode *inode, uint64_t from, uint64_t to)
{
    size_t first = from / SECTOR_BYTES, past = round_up(to, SECTOR_BYTES) / SECTOR_BYTES;
    resize(&inode->dirty, MAX(inode->dirty.size, past));
    if (past > first)
        memset(inode->dirty.data + first, 1, past - first);
}

void inode_write(struct inode *inode, const void *data, size_t size, uint64_t offset)
{
    resize(&inode->seen, MAX(inode->seen.size, offset + size));
    if (size)
        memcpy(inode->seen.data + offset, data, size);
    mark_dirty(inode, offset, offset + size);
}

void inode_resize(struct inode *inode, uint64_t size)
{
    mark_dirty(inode, MIN(size, inode->seen.size), MAX(size, inode->seen.size));
    resize(&inode->seen, size);
}

/* Writes each dirty sector but one in `odds`, which may be 0. */
static void write_out(struct inode *inode, size_t size, unsigned odds)
{
    resize(&inode->kept, size);
    size_t common = MIN(size, inode->seen.size);
    for (size_t i = 0; i < inode->dirty.size && i * SECTOR_BYTES < common; i++)
        if (inode->dirty.data[i] && !one_in(odds))
            memcpy(inode->kept.data + i * SECTOR_BYTES, inode->seen.data + i * SECTOR_BYTES,
                   MIN(SECTOR_BYTES, common - i * SECTOR_BYTES));
    inode_forget_writes(inode);
}

void inode_sync(struct inode *inode)
{
    write_out(inode, inode->seen.size, 0);
}

void inode_forget_writes(struct inode *inode)
{
    inode->dirty.size = 0;
}

static void spoil(struct inode *inode, enum cut cut)
{
    size_t least = MIN(inode->seen.size, inode->kept.size);
    size_t most = MAX(inode->seen.size, inode->kept.size);
    enum {
        DROP,
        KEEP,
        CUT_SHORT,
        LOSE_SECTORS,
        LOSE_CONTENTS,
        FATES
    } fate = cut == CUT_DROPS_ALL ? DROP : cut == CUT_KEEPS_ALL ? KEEP : pick(FATES);
    if (fate == CUT_SHORT)
        write_out(inode, least + pick(most - least + 1), 0);
    else if (fate != DROP)
        write_out(inode, inode->seen.size, fate == KEEP ? 0 : fate == LOSE_SECTORS ? 4 : 1);
    stage_count(EVENT_WRITE_SPOILT, fate != KEEP);
}

static struct inode *add_inode(struct platter *platter, bool is_folder)
{
    struct inode *inode = calloc(1, sizeof *inode);
    ASSERT(inode);
    inode->is_folder = is_folder;
    inode->next = platter->inodes;
    return platter->inodes = inode;
}

/* ---- Names ---- */

static struct link *find_link(const struct links *links, const char *path)
{
    for (size_t i = 0; i < links->count; i++)
        if (strcmp(links->items[i].path, path) == 0)
            return &links->items[i];
    return NULL;
}

static void apply(struct links *links, const struct link *change)
{
    struct link *link = *change->gone ? find_link(links, change->gone) : NULL;
    if (link)
        *link = links->items[--links->count];
    if (*change->path && (link = find_link(links, change->path)))
        link->inode = change->inode;
    else if (*change->path)
        ASSERT(ARRAY_PUSH(links, *change) == OK);
}

static void change(struct platter *platter, const char *gone, const char *path, struct inode *inode)
{
    struct link link = {.inode = inode};
    ASSERT(snprintf(link.gone, sizeof link.gone, "%s", gone) < PLATTER_PATH_BYTES);
    ASSERT(snprintf(link.path, sizeof link.path, "%s", path) < PLATTER_PATH_BYTES);
    apply(&platter->seen, &link);
    ASSERT(ARRAY_PUSH(&platter->changes, link) == OK);
}

struct inode *platter_find(const struct platter *platter, const char *path)
{
    const struct link *link = find_link(&platter->seen, path);
    return link ? link->inode : NULL;
}

bool path_lies_in(const char *path, const char *folder)
{
    const char *name = path_below(path, folder);
    return name && !strchr(name, '/');
}

bool platter_has_parent(const struct platter *platter, const char *path)
{
    char parent[PLATTER_PATH_BYTES];
    const char *slash = strrchr(path, '/');
    (void)snprintf(parent, sizeof parent, "%.*s", slash ? (int)(slash - path) : 0, path);
    return slash == path || platter_find(platter, parent);
}

struct inode *platter_create(struct platter *platter, const char *path, bool is_folder)
{
    struct inode *inode = add_inode(platter, is_folder);
    change(platter, "", path, inode);
    return inode;
}

void platter_rename(struct platter *platter, const char *from, const char *to)
{
    change(platter, from, to, platter_find(platter, from));
}

void platter_sync_folder(struct platter *platter, const char *folder)
{
    size_t left = 0;
    for (size_t i = 0; i < platter->changes.count; i++) {
        const struct link *each = &platter->changes.items[i];
        if (path_lies_in(*each->path ? each->path : each->gone, folder))
            apply(&platter->kept, each);
        else
            platter->changes.items[left++] = *each;
    }
    platter->changes.count = left;
}

static void copy_links(const struct links *from, struct links *to)
{
    to->count = 0;
    for (size_t i = 0; i < from->count; i++)
        ASSERT(ARRAY_PUSH(to, from->items[i]) == OK);
}

static void drop_orphans(struct platter *platter)
{
    for (size_t i = 0; i < platter->seen.count; i++) {
        if (!platter_has_parent(platter, platter->seen.items[i].path)) {
            platter->seen.items[i] = platter->seen.items[--platter->seen.count];
            i = SIZE_MAX;
        }
    }
}

void platter_cut_power(struct platter *platter, enum cut cut)
{
    for (size_t i = 0; i < platter->changes.count; i++) {
        if (cut == CUT_KEEPS_ALL || (cut == CUT_AT_RANDOM && one_in(2)))
            apply(&platter->kept, &platter->changes.items[i]);
        else
            stage_count(EVENT_NAME_LOST, 1);
    }
    platter->changes.count = 0;
    copy_links(&platter->kept, &platter->seen);
    drop_orphans(platter);
    copy_links(&platter->seen, &platter->kept);
    for (size_t i = 0; i < platter->seen.count; i++) {
        struct inode *inode = platter->seen.items[i].inode;
        if (inode->dirty.size)
            spoil(inode, cut);
        inode_forget_writes(inode);
        assign(&inode->seen, &inode->kept);
    }
}

/* ---- Copies ---- */

static struct inode *twin_of(struct inode *inode, struct platter *to)
{
    if (!inode->twin) {
        inode->twin = add_inode(to, inode->is_folder);
        assign(&inode->twin->seen, &inode->seen);
        assign(&inode->twin->kept, &inode->kept);
        assign(&inode->twin->dirty, &inode->dirty);
    }
    return inode->twin;
}

static void forget_twins(const struct platter *platter)
{
    for (struct inode *inode = platter->inodes; inode; inode = inode->next)
        inode->twin = NULL;
}

static void copy_twins(const struct links *from, struct links *to, struct platter *owner)
{
    copy_links(from, to);
    for (size_t i = 0; i < to->count; i++)
        to->items[i].inode = twin_of(to->items[i].inode, owner);
}

void platter_copy(const struct platter *from, struct platter *to)
{
    *to = (struct platter){0};
    forget_twins(from);
    copy_twins(&from->seen, &to->seen, to);
    copy_twins(&from->kept, &to->kept, to);
    copy_twins(&from->changes, &to->changes, to);
}

static bool is_within(const char *path, const char *folder)
{
    return strcmp(path, folder) == 0 || path_below(path, folder);
}

static void drop_within(struct links *links, const char *folder)
{
    size_t left = 0;
    for (size_t i = 0; i < links->count; i++)
        if (!is_within(*links->items[i].path ? links->items[i].path : links->items[i].gone, folder))
            links->items[left++] = links->items[i];
    links->count = left;
}

void platter_replace(struct platter *platter, const char *folder, const struct platter *from)
{
    drop_within(&platter->seen, folder);
    drop_within(&platter->kept, folder);
    drop_within(&platter->changes, folder);
    if (from)
        forget_twins(from);
    for (size_t i = 0; from && i < from->seen.count; i++) {
        struct link link = from->seen.items[i];
        if (!is_within(link.path, folder))
            continue;
        link.inode = twin_of(link.inode, platter);
        inode_sync(link.inode);
        ASSERT(ARRAY_PUSH(&platter->seen, link) == OK && ARRAY_PUSH(&platter->kept, link) == OK);
    }
}

void platter_free(struct platter *platter)
{
    for (struct inode *inode; (inode = platter->inodes); free(inode)) {
        platter->inodes = inode->next;
        buffer_free(&inode->seen);
        buffer_free(&inode->kept);
        buffer_free(&inode->dirty);
    }
    free(platter->seen.items);
    free(platter->kept.items);
    free(platter->changes.items);
    *platter = (struct platter){0};
}
