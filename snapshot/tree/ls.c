/* Implements snapshot_ls, which lists the entries of a stored folder. */
#include "snapshot/tree/browse.h"

#include "snapshot/format/path.h"
#include "snapshot/tree/walk.h"

static status list(struct walk *walk, const char *path, bool recursive, entry_visit visit,
                   void *context)
{
    TRY(walk_find(walk, path));
    if (walk->entry->type != ENTRY_FOLDER)
        return visit(context, path_text(&walk->path), walk->entry);
    size_t outside = walk->depth;
    walk_read_ahead(walk, recursive ? AHEAD_FOLDERS : AHEAD_ENTRIES, NULL);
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
    struct reporter reporter = reporter_for(observer);
    struct walk walk;
    status code = walk_open(&walk, store, snapshot, &reporter);
    if (code == OK)
        code = list(&walk, path, recursive, visit, context);
    walk_close(&walk);
    return code;
}
