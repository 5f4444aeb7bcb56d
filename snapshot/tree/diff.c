/* Compares two snapshots by walking both in step. */
#include "snapshot/tree/browse.h"

#include "snapshot/format/content.h"
#include "snapshot/format/entry_codec.h"
#include "snapshot/format/path.h"
#include "snapshot/tree/walk.h"

struct diff {
    struct walk before, after;
    /* The leaf last read on each side. Neighbouring small files share it. */
    struct last_block before_leaf, after_leaf;
    struct reporter reporter;
    bool streams;
    change_visit visit;
    void *context;
};

static bool same_metadata(const struct entry *a, const struct entry *b)
{
    return a->mode == b->mode && a->uid == b->uid && a->gid == b->gid &&
           owner_names_agree(a->user, b->user) && owner_names_agree(a->group, b->group) &&
           a->flags == b->flags && a->mtime_s == b->mtime_s && a->mtime_ns == b->mtime_ns &&
           slice_compare(a->xattrs, b->xattrs) == 0 && a->linked == b->linked &&
           slice_compare(a->first_path, b->first_path) == 0;
}

static status compare_content(struct diff *diff, bool *same)
{
    const struct entry *a = diff->before.entry, *b = diff->after.entry;
    *same = content_is_identical(&a->content, &b->content) &&
            slice_compare(a->target, b->target) == 0 && a->device_major == b->device_major &&
            a->device_minor == b->device_minor;
    if (*same)
        return OK;
    return content_compare_packed(&diff->before.fetcher, &a->content, &diff->before_leaf,
                                  &b->content, &diff->after_leaf, same);
}

static status visit_one(struct diff *diff, const struct walk *walk)
{
    const char *path = path_text(&walk->path);
    if (walk == &diff->before)
        return diff->visit(diff->context, CHANGE_REMOVED, path, walk->entry, NULL);
    return diff->visit(diff->context, CHANGE_ADDED, path, NULL, walk->entry);
}

static status visit_both(struct diff *diff, enum change change)
{
    return diff->visit(diff->context, change, path_text(&diff->after.path), diff->before.entry,
                       diff->after.entry);
}

/* Visits all that lies below an entry which only one side has as a folder. */
static status visit_below(struct diff *diff, struct walk *walk)
{
    size_t outside = walk->depth;
    if (walk->entry->type == ENTRY_FOLDER)
        TRY(walk_enter(walk));
    while (walk->depth > outside) {
        TRY(walk_next(walk));
        if (walk->step != STEP_ENTRY)
            continue;
        TRY(visit_one(diff, walk));
        if (walk->entry->type == ENTRY_FOLDER)
            TRY(walk_enter(walk));
    }
    return OK;
}

/* Compares the entries that both walks stand on. Enters both if they are folders that differ. */
static status compare_pair(struct diff *diff)
{
    struct walk *before = &diff->before, *after = &diff->after;
    if (before->entry->type != after->entry->type) {
        TRY(visit_both(diff, CHANGE_TYPE));
        TRY(visit_below(diff, before));
        return visit_below(diff, after);
    }
    bool is_folder = before->entry->type == ENTRY_FOLDER, same = true;
    status code = is_folder ? OK : compare_content(diff, &same);
    if (code == ERR_CORRUPT) {
        reporter_problem(&diff->reporter, PROBLEM_LOST, path_text(&after->path));
        return OK;
    }
    TRY(code);
    if (!same)
        return visit_both(diff, CHANGE_CONTENT);
    if (!diff->streams && !same_metadata(before->entry, after->entry))
        TRY(visit_both(diff, CHANGE_METADATA));
    if (!is_folder || content_is_identical(&before->entry->content, &after->entry->content))
        return OK;
    TRY(walk_enter(before));
    return walk_enter(after);
}

/* Which side is behind: negative for `before`. A side that has left the folder is ahead. */
static int order_of(const struct walk *before, const struct walk *after)
{
    if (before->step == STEP_LEAVE || after->step == STEP_LEAVE)
        return ORDER(before->step == STEP_LEAVE, after->step == STEP_LEAVE);
    return slice_compare(before->entry->name, after->entry->name);
}

/* Lost entries would look added or removed, so the rest of their folder is not compared. */
static status abandon_folder(struct walk *before, struct walk *after)
{
    if (before->step != STEP_LEAVE)
        TRY(walk_leave(before));
    return after->step != STEP_LEAVE ? walk_leave(after) : OK;
}

static status compare_trees(struct diff *diff)
{
    struct walk *before = &diff->before, *after = &diff->after;
    walk_read_ahead(before, AHEAD_SMALL_FILES, after);
    TRY(compare_pair(diff));
    for (int order = 0; before->depth || after->depth;) {
        if (order <= 0)
            TRY(walk_next(before));
        if (order >= 0)
            TRY(walk_next(after));
        if (before->step == STEP_LOST || after->step == STEP_LOST)
            TRY(abandon_folder(before, after));
        order = order_of(before, after);
        if (order != 0) {
            struct walk *behind = order < 0 ? before : after;
            TRY(visit_one(diff, behind));
            TRY(visit_below(diff, behind));
        } else if (before->step == STEP_ENTRY) {
            TRY(compare_pair(diff));
        }
    }
    return OK;
}

status snapshot_diff(sherd_store *store, const struct snapshot *before,
                     const struct snapshot *after, const struct observer *observer,
                     change_visit visit, void *context)
{
    struct diff diff = {
        .reporter = reporter_for(observer),
        .streams = before->kind == SNAPSHOT_STREAM && after->kind == SNAPSHOT_STREAM,
        .visit = visit,
        .context = context,
    };
    status code = walk_open(&diff.before, store, before, &diff.reporter);
    if (code == OK)
        code = walk_open(&diff.after, store, after, &diff.reporter);
    if (code == OK)
        code = compare_trees(&diff);
    walk_close(&diff.before);
    walk_close(&diff.after);
    block_copy_free(&diff.before_leaf.copy);
    block_copy_free(&diff.after_leaf.copy);
    return code;
}
