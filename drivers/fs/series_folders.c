#include "drivers/fs/series_folders.h"

#include "drivers/fs/inode_numbers.h"
#include "snapshot/format/path.h"
#include "snapshot/history/order.h"
#include "snapshot/history/root.h"

#include <stdlib.h>
#include <unistd.h>

#define LATEST "latest"

enum {
    /* Every path through `latest` asks for the listing again. A listing stays fresh for this many
     * times as long as it took, so that listing takes a small share of the time. */
    FRESH_FACTOR = 10,
    MAX_FRESH_NS = 100 * MILLISECOND_NS
};

static struct entry made_up(enum entry_type type, int64_t time_ns)
{
    return (struct entry){
        .type = type,
        .mode = type == ENTRY_FOLDER ? 0555 : 0777,
        .uid = geteuid(),
        .gid = getegid(),
        .mtime_s = time_ns / SECOND_NS,
    };
}

status series_folders_open(struct series_folders *series_folders, struct fs_node **root)
{
    struct entry entry = made_up(ENTRY_FOLDER, env_wall_ns(env_system()));
    TRY(node_new(series_folders->nodes, &entry, 1, root));
    (*root)->role = NODE_SERIES_FOLDER;
    return series_folders_refresh(series_folders, *root);
}

static status add(struct node_tree *nodes, struct fs_node *folder, const char *text,
                  const struct entry *entry, enum node_role role, struct fs_node **out)
{
    struct slice name = text_slice(text);
    TRY(node_new(nodes, entry, inode_number_of_name(nodes, folder, name), out));
    (*out)->role = role;
    status code = name_add(nodes, folder, name, *out);
    node_release(nodes, *out, 1);
    return code;
}

/* A snapshot whose root is lost shows as a damaged folder. */
static status add_snapshot(struct node_tree *nodes, struct fs_node *series,
                           const struct snapshot *snapshot, struct fs_node **out)
{
    struct entry *top = NULL, empty = made_up(ENTRY_FOLDER, snapshot->time_ns);
    status code = root_read_top(nodes->fetcher.store, snapshot, &top);
    if (code != OK && code != ERR_CORRUPT && code != ERR_NEWER)
        return code;
    code = add(nodes, series, snapshot->id, top ? top : &empty, NODE_TOP, out);
    if (code == OK && !top) {
        (*out)->is_loaded = (*out)->is_damaged = true;
        (*out)->references++; /* so that it is never unloaded, and then taken for empty */
    }
    free(top);
    return code;
}

/* Marks the child as still there, by `saving`, and adds it if it is new. */
static status keep(struct node_tree *nodes, struct fs_node *folder, const struct snapshot *snapshot)
{
    bool is_upper_folder = folder->role == NODE_SERIES_FOLDER;
    struct name *name =
        name_find(folder, text_slice(is_upper_folder ? snapshot->name : snapshot->id));
    struct fs_node *node = name ? name->node : NULL;
    struct entry entry = made_up(ENTRY_FOLDER, snapshot->time_ns);
    if (!node && is_upper_folder)
        TRY(add(nodes, folder, snapshot->name, &entry, NODE_SERIES, &node));
    else if (!node)
        TRY(add_snapshot(nodes, folder, snapshot, &node));
    /* The list of all series tells each one's link count, so that none is read for it. */
    if (is_upper_folder)
        node->entry.content.link_count = node->saving ? node->entry.content.link_count + 1 : 3;
    node->saving = 1;
    return OK;
}

static status point_latest(struct node_tree *nodes, struct fs_node *series,
                           const struct snapshot *newest)
{
    struct entry entry = made_up(ENTRY_SYMLINK, newest->time_ns);
    entry.target = text_slice(newest->id);
    struct name *name = name_find(series, text_slice(LATEST));
    struct fs_node *node = name ? name->node : NULL;
    if (!node)
        TRY(add(nodes, series, LATEST, &entry, NODE_LATEST, &node));
    memcpy((void *)node->entry.target.data, newest->id, SNAPSHOT_ID_DIGITS);
    node->saving = 1;
    return OK;
}

static status arrange(struct node_tree *nodes, struct fs_node *folder,
                      const struct snapshot_list *list)
{
    bool has_any = false;
    for (size_t i = 0; i < list->count; i++) {
        if (snapshot_check_name(list->items[i].name) != OK)
            continue;
        status code = keep(nodes, folder, &list->items[i]);
        if (code == OK)
            has_any = true;
        else if (code != ERR_MISSING || i + 1 == list->count)
            return code;
    }
    if (has_any && folder->role == NODE_SERIES) {
        struct snapshot newest;
        TRY(order_find_newest(nodes->fetcher.store, list, &newest));
        TRY(point_latest(nodes, folder, &newest));
    }
    for (struct name *name = folder->children, *next; name; name = next) {
        next = name->hh.next;
        if (!name->node->saving)
            name_remove(nodes, name);
    }
    folder->entry.content.link_count = 2 + folder->subfolder_count;
    return OK;
}

static status list_once(struct node_tree *nodes, struct fs_node *folder)
{
    struct snapshot_list list = {0};
    status code = OK;
    if (folder->role == NODE_SERIES_FOLDER || folder->names)
        code = root_list(nodes->fetcher.store, folder->names ? folder->names->text : NULL, &list);
    for (struct name *name = folder->children; name; name = name->hh.next)
        name->node->saving = 0;
    if (code == OK)
        code = arrange(nodes, folder, &list);
    free(list.items);
    return code;
}

status series_folders_refresh(struct series_folders *series_folders, struct fs_node *folder)
{
    int64_t start_ns = env_now_ns(env_system());
    if (series_folders->listed == folder && start_ns < series_folders->fresh_until_ns)
        return OK;
    /* A volume may replace its commit between the listing and the reading of the root. */
    status code = ERR_MISSING;
    for (int tries = 0; code == ERR_MISSING && tries < 10; tries++)
        code = list_once(series_folders->nodes, folder);
    TRY(code);
    int64_t now_ns = env_now_ns(env_system());
    series_folders->listed = folder;
    series_folders->fresh_until_ns = now_ns + MIN(FRESH_FACTOR * (now_ns - start_ns), MAX_FRESH_NS);
    return OK;
}
