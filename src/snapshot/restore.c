/* Walks a snapshot, makes its folders, and hands everything else to the crew. */
#include "snapshot/restore.h"

#include "snapshot/crew.h"
#include "snapshot/root.h"
#include "snapshot/walk.h"

#include <stdlib.h>

struct restore {
    sherd_store *store;
    const struct restore_options *options;
    struct entry *top;
    struct selection selection;
    struct reporter reporter;
    struct walk walk;
    struct crew *crew;
    struct target_folder *folder; /* the innermost; each one entered has a reference from here */
    struct restore_result result;
};

/* A path that lies in a lost folder is accepted, for the walk to report. */
static status add_include(struct restore *restore, const char *path)
{
    struct walk walk;
    walk_open(&walk, restore->store, &restore->reporter, restore->top, NULL);
    status code = walk_find(&walk, path);
    walk_close(&walk);
    return code == OK || code == ERR_CORRUPT ? selection_add(&restore->selection, path) : code;
}

static status enter_folder(struct restore *restore)
{
    struct walk *walk = &restore->walk;
    struct target_folder *folder;
    status code = target_open(restore->folder, walk->entry, walk->whole, &folder);
    if (code != OK)
        return target_skip(restore->folder, walk->entry->name, code);
    restore->folder = folder;
    restore->result.folders++;
    return walk_enter(walk);
}

static void leave_folder(struct restore *restore)
{
    struct target_folder *folder = restore->folder;
    restore->folder = folder->parent;
    target_release(folder);
}

static status walk_snapshot(struct restore *restore)
{
    struct walk *walk = &restore->walk;
    TRY(walk_enter(walk));
    while (restore->folder) {
        TRY(walk_next(walk));
        if (walk->step == STEP_LEAVE)
            leave_folder(restore);
        else if (walk->step == STEP_ENTRY && walk->entry->type == ENTRY_FOLDER)
            TRY(enter_folder(restore));
        else if (walk->step == STEP_ENTRY && walk->whole)
            TRY(crew_add(restore->crew, restore->folder, walk->entry));
    }
    return crew_finish(restore->crew, &restore->result);
}

static status run(struct restore *restore, const struct snapshot *snapshot)
{
    const struct restore_options *options = restore->options;
    restore->reporter.monitor = monitor_new(options->env);
    if (!restore->reporter.monitor)
        return error_memory();
    struct snapshot read = *snapshot;
    TRY(root_read(restore->store, &read, &restore->top));
    restore->selection.whole = options->include_count == 0;
    for (size_t i = 0; i < options->include_count; i++)
        TRY(add_include(restore, options->includes[i]));
    if (restore->selection.whole)
        restore->reporter.progress.total_bytes = snapshot->bytes;

    /* A stream's folder is made up, and says nothing of what the target should be. */
    bool whole = restore->selection.whole && snapshot->kind == SNAPSHOT_TREE;
    TRY(crew_new(options->env, restore->store, &restore->crew));
    TRY(target_open_top(options->target, restore->top, whole, &restore->reporter,
                        &restore->folder));
    walk_open(&restore->walk, restore->store, &restore->reporter, restore->top,
              &restore->selection);
    walk_expect(&restore->walk, &read);
    return walk_snapshot(restore);
}

status snapshot_restore(sherd_store *store, const struct snapshot *snapshot,
                        const struct restore_options *options, struct restore_result *result)
{
    struct restore restore = {
        .store = store,
        .options = options,
        .reporter = reporter_for(&options->observer),
    };
    struct error error = {0};
    error_keep(&error, run(&restore, snapshot));
    crew_free(restore.crew);
    while (restore.folder)
        leave_folder(&restore);
    walk_close(&restore.walk);
    selection_close(&restore.selection);
    free(restore.top);
    monitor_free(restore.reporter.monitor);

    *result = restore.result;
    result->lost = restore.reporter.lost;
    result->problems = restore.reporter.problems;
    return error_raise(&error);
}
