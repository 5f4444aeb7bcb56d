/* Implements snapshot_restore: it walks a snapshot, makes its folders, and hands everything else to
 * the worker threads. */
#include "snapshot/restore/restore.h"

#include "snapshot/os/own_folders.h"
#include "snapshot/os/owners.h"
#include "snapshot/os/posix.h"
#include "snapshot/restore/name_check.h"
#include "snapshot/restore/target_folder.h"
#include "snapshot/restore/workers.h"
#include "snapshot/tree/walk.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

struct restore {
    sherd_store *store;
    const struct restore_options *options;
    struct selection selection;
    struct reporter reporter;
    struct walk walk;
    struct owners owners;
    struct own_folders own_folders;
    int scratch;
    struct sorter_spill spill;
    struct target target;
    struct restore_workers *workers;
    struct target_folder *folder; /* the innermost; each one entered has a reference from here */
    uint64_t folder_count;
};

/* A path that lies in a lost folder is accepted, for the walk to report. */
static status add_include(struct restore *restore, const char *path)
{
    walk_restart(&restore->walk, NULL);
    status code = walk_find(&restore->walk, path);
    return code == OK || code == ERR_CORRUPT ? selection_add(&restore->selection, path) : code;
}

static status map_owners(struct restore *restore, struct entry *entry)
{
    return restore->options->numeric_owner ? OK : owners_renumber(&restore->owners, entry);
}

/* Takes the folder's reference over. Without a listing, no name in it is safe to replace. */
static status enter_folder(struct restore *restore, struct target_folder *folder)
{
    restore->folder = folder;
    status code = name_check_begin(folder, &restore->walk.fetcher, &restore->spill);
    if (code != OK)
        name_check_end(folder);
    TRY(target_skip(folder, (struct slice){0}, code));
    return walk_enter(&restore->walk);
}

static void leave_folder(struct restore *restore)
{
    struct target_folder *folder = restore->folder;
    restore->folder = folder->parent;
    name_check_end(folder);
    target_release(folder);
}

static status restore_folder(struct restore *restore, const struct entry *entry, bool may_replace)
{
    const bool whole = restore->walk.whole;
    struct target_folder *parent = restore->folder, *folder;
    status code = target_folder_open(parent, entry, whole, may_replace, &folder);
    if (code == ERR_FULL) {
        /* The files that wait to be replaced may make room. */
        TRY(workers_drain(restore->workers));
        code = target_folder_open(parent, entry, whole, may_replace, &folder);
    }
    if (code != OK)
        return target_skip(parent, entry->name, code);
    restore->folder_count++;
    return enter_folder(restore, folder);
}

/* A named link or device was saved for its data. To put that in its place would cut it off from
 * what it leads to. */
static status check_what_is_there(const struct restore *restore, const struct entry *entry)
{
    struct target_folder *folder = restore->folder;
    if (folder->is_new || (entry->type != ENTRY_FOLDER && !entry->was_followed))
        return OK;
    char name[ENTRY_MAX_NAME_BYTES + 1] = "";
    struct stat info;
    memcpy(name, entry->name.data, entry->name.size);
    TRY(target_use(folder));
    bool exists =
        fstatat(folder->handle.fd, name, &info, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT) == 0;
    target_done(folder);
    if (exists && own_folders_have(&restore->own_folders, &info))
        return error_new(ERR_REFUSED, "it is a folder of the store; restore it to another folder");
    if (exists && entry->was_followed && (S_ISLNK(info.st_mode) || S_ISBLK(info.st_mode)))
        return error_new(ERR_REFUSED,
                         "it is a %s, as it was when its data was saved, and stays one; restore "
                         "that data to another folder, or write it with 'sherd get'",
                         S_ISLNK(info.st_mode) ? "symlink" : "device");
    return OK;
}

static status restore_entry(struct restore *restore)
{
    struct entry entry = *restore->walk.entry;
    const bool is_folder = entry.type == ENTRY_FOLDER;
    if (!is_folder && !restore->walk.whole)
        return OK;
    TRY(map_owners(restore, &entry));
    bool may_replace;
    status code = name_check_next(restore->folder, entry.name, &may_replace);
    if (code == OK)
        code = check_what_is_there(restore, &entry);
    if (code == OK && !is_folder)
        code = target_folder_unlock(restore->folder);
    if (code != OK)
        return target_skip(restore->folder, entry.name, code);
    return is_folder ? restore_folder(restore, &entry, may_replace)
                     : workers_add(restore->workers, restore->folder, &entry, may_replace);
}

static status walk_snapshot(struct restore *restore)
{
    struct walk *walk = &restore->walk;
    while (restore->folder) {
        TRY(walk_next(walk));
        if (walk->step == STEP_LEAVE)
            leave_folder(restore);
        else if (walk->step == STEP_ENTRY)
            TRY(restore_entry(restore));
    }
    return workers_drain(restore->workers);
}

static status run(struct restore *restore, const struct snapshot *snapshot)
{
    const struct restore_options *options = restore->options;
    TRY(walk_open(&restore->walk, restore->store, snapshot, &restore->reporter));
    restore->selection.whole = options->include_count == 0;
    for (size_t i = 0; i < options->include_count; i++)
        TRY(add_include(restore, options->includes[i]));
    if (restore->selection.whole)
        restore->reporter.progress.total_bytes = snapshot->bytes;

    struct stat info;
    TRY(own_folders_find(&restore->own_folders, restore->store, NULL));
    if (stat(options->target, &info) == 0 && own_folders_have(&restore->own_folders, &info))
        return error_new(ERR_REFUSED, "%s is a folder of the store; restore to another",
                         options->target);
    if (options->scratch_folder)
        restore->scratch = open(options->scratch_folder, O_PATH | O_DIRECTORY | O_CLOEXEC);
    restore->spill = (struct sorter_spill){.folder = restore->scratch, .file.fd = -1};
    TRY(workers_new(&restore->target, restore->store, &restore->workers));
    walk_restart(&restore->walk, &restore->selection);
    walk_read_ahead(&restore->walk, AHEAD_FOLDERS, NULL);
    struct entry entry = *restore->walk.top;
    TRY(map_owners(restore, &entry));
    struct target_folder *top;
    TRY(target_folder_open_top(&restore->target, options->target, &entry, &top));
    TRY(enter_folder(restore, top));
    return walk_snapshot(restore);
}

/* The last release of the top folder syncs, so the result is known only after the cleanup. */
static status run_and_finish(struct restore *restore, const struct snapshot *snapshot)
{
    const struct env *env = restore->options->env;
    restore->reporter.monitor = monitor_new(env);
    if (!restore->reporter.monitor)
        return error_memory();
    TRY(target_open(&restore->target, env, &restore->reporter));
    target_fail(&restore->target, run(restore, snapshot));
    workers_free(restore->workers);
    while (restore->folder)
        leave_folder(restore);
    return target_status(&restore->target);
}

status snapshot_restore(sherd_store *store, const struct snapshot *snapshot,
                        const struct restore_options *options, struct restore_result *result)
{
    struct restore restore = {
        .store = store,
        .options = options,
        .reporter = reporter_for(&options->observer),
        .scratch = -1,
    };
    struct error error = {0};
    error_keep(&error, run_and_finish(&restore, snapshot));
    *result = (struct restore_result){
        .bytes = atomic_load(&restore.target.bytes),
        .files = atomic_load(&restore.target.files),
        .folders = restore.folder_count,
        .lost = restore.reporter.lost,
        .problems = restore.reporter.problems,
    };
    target_close(&restore.target);
    owners_close(&restore.owners);
    posix_close(restore.scratch);
    walk_close(&restore.walk);
    selection_close(&restore.selection);
    free(restore.own_folders.items);
    monitor_free(restore.reporter.monitor);
    return error_raise(&error);
}
