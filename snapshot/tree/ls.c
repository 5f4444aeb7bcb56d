/* Implements snapshot_ls, which lists the entries of a stored folder. */
#include "snapshot/tree/browse.h"

#include "snapshot/format/path.h"
#include "snapshot/history/root.h"
#include "snapshot/tree/walk.h"

#include <stdlib.h>

static status list(struct walk *walk, bool recursive, entry_visit visit, void *context)
{
    if (walk->entry->type != ENTRY_FOLDER)
        return visit(context, path_text(&walk->path), walk->entry);
    size_t outside = walk->depth;
    TRY(walk_enter(walk));
    while (walk->depth > outside) {
        TRY(walk_next(walk));
        if (walk->step != STEP_ENTRY)
            continue;
        TRY(visit(context, path_text(&walk->path), walk->entry));
        if (recursive && walk->entry->type == ENTRY_FOLDER)
            TRY(walk_enter(walk));
    }
    return OK;
}

status snapshot_ls(sherd_store *store, const struct snapshot *snapshot, const char *path,
                   bool recursive, const struct observer *observer, entry_visit visit,
                   void *context)
{
    struct entry *top;
    struct snapshot read = *snapshot;
    TRY(root_read(store, &read, &top));
    struct reporter reporter = reporter_for(observer);
    struct walk walk;
    walk_open(&walk, store, &reporter, top, NULL);
    walk_expect(&walk, &read);
    status code = walk_find(&walk, path);
    if (code == OK)
        code = list(&walk, recursive, visit, context);
    walk_close(&walk);
    free(top);
    return code;
}
