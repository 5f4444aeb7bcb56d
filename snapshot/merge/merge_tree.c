#include "snapshot/merge/merge_tree.h"

#include "snapshot/format/entry_codec.h"
#include "snapshot/format/path.h"
#include "snapshot/tree/folder_pieces.h"
#include "snapshot/tree/read_ahead.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    MAX_LABEL_BYTES = 64
};

struct merger {
    const struct tree_merge *plan;
    struct comparer comparer;
    struct buffer path, copy_path;
    const struct folder_merge *innermost;
    size_t depth;
    size_t deleted_depth; /* of the folders around, how many one side has deleted */
    uint64_t conflicts;
    /* The result's tally is ours plus theirs, less the common tree's, plus this correction. The
     * correction does not change where one side has changed nothing, so no such part has to be read
     * just to count it. */
    struct tally surplus;
};

/* A second version that waits for a name. */
struct conflict_copy {
    struct entry *entry;
    enum side side;
    enum conflict_kind kind;
};

struct folder_merge {
    const struct folder_merge *outer;
    struct walk_level level; /* for reading ahead */
    struct folder_pieces stacks[SIDE_COUNT], merged;
    struct ARRAY_OF(struct conflict_copy) copies;
    size_t path_bytes;
    uint64_t surplus_subfolders; /* as the merger's surplus, but for this folder alone */
};

static void count(struct merger *merger, const struct entry *entry, int sign)
{
    if (!entry)
        return;
    uint64_t one = (uint64_t)(int64_t)sign;
    *(entry->type == ENTRY_FOLDER ? &merger->surplus.folders : &merger->surplus.files) += one;
    if (entry->type == ENTRY_FILE)
        merger->surplus.bytes += one * entry->content.size;
}

/* A folder that survives its deletion is one conflict, whatever it holds. */
static status report(struct merger *merger, enum conflict_kind kind, const char *copy)
{
    if (kind == CONFLICT_NONE || merger->deleted_depth || !merger->plan->visit)
        return OK;
    merger->conflicts++;
    return merger->plan->visit(merger->plan->context,
                               &(struct conflict){kind, path_text(&merger->path), copy});
}

/* ---- Second versions ---- */

/* At most `limit` bytes, which do not end inside a UTF-8 character. */
static struct slice shorten(struct slice text, size_t limit)
{
    if (text.size <= limit)
        return text;
    size_t size = limit;
    while (size + 3 > limit && (text.data[size] & 0xc0) == 0x80)
        size--;
    return (struct slice){text.data, size};
}

static struct slice copy_name(struct slice name, const char *side, unsigned number,
                              uint8_t text[NAME_MAX])
{
    char ending[MAX_LABEL_BYTES + 32], counter[16] = "";
    struct slice label = shorten(text_slice(side), MAX_LABEL_BYTES);
    if (number > 1)
        (void)snprintf(counter, sizeof counter, "-%u", number);
    size_t ending_bytes = (size_t)snprintf(ending, sizeof ending, ".conflict-%.*s%s",
                                           (int)label.size, (const char *)label.data, counter);
    name = shorten(name, NAME_MAX - ending_bytes);
    memcpy(text, name.data, name.size);
    memcpy(text + name.size, ending, ending_bytes);
    return (struct slice){text, name.size + ending_bytes};
}

/* Gives it the first name that is free, or that holds this very version from an earlier merge. */
__attribute__((noinline)) static status
place_copy(struct merger *merger, struct folder_merge *folder, const struct conflict_copy *copy)
{
    uint8_t text[NAME_MAX];
    struct entry entry = *copy->entry;
    entry.linked = false;
    entry.first_path = (struct slice){0};
    size_t at;
    bool found;
    unsigned number = 1;
    do {
        entry.name = copy_name(copy->entry->name, merger->plan->labels[copy->side], number++, text);
        TRY(pieces_find(&folder->merged, merger->plan->fetcher, entry.name, &at, &found));
    } while (found && !entry_is_identical(folder->merged.items[at].entry, &entry));
    if (!found) {
        TRY(pieces_insert(&folder->merged, at,
                          (struct folder_piece){.entry = entry_clone(&entry)}));
        count(merger, &entry, 1);
    }
    TRY(path_set(&merger->path, folder->path_bytes, copy->entry->name));
    TRY(buffer_set(&merger->copy_path, buffer_slice(&merger->path)));
    TRY(path_set(&merger->copy_path, folder->path_bytes, entry.name));
    return report(merger, copy->kind, path_text(&merger->copy_path));
}

static status add_copy(const struct merger *merger, struct folder_merge *folder,
                       const struct entry *entry, enum side side, enum conflict_kind kind)
{
    if (!merger->plan->visit)
        return OK;
    TRY(ARRAY_RESERVE(&folder->copies, 1));
    struct conflict_copy copy = {entry_clone(entry), side, kind};
    folder->copies.items[folder->copies.count++] = copy;
    return copy.entry ? OK : error_memory();
}

/* ---- One name ---- */

static status merge_contents(struct merger *merger, const struct merge_inputs *folders,
                             struct drafted *out);

/* Gives a piece without an entry if the folder is deleted. */
static status merge_folders(struct merger *merger, const struct merge_inputs *folders,
                            struct folder_piece *out, enum conflict_kind *conflict)
{
    bool is_deleted =
        folders->of[SIDE_COMMON] && !(folders->of[SIDE_OURS] && folders->of[SIDE_THEIRS]);
    struct drafted drafted = {0};
    struct merge_outcome verdict = {0};
    merger->deleted_depth += is_deleted;
    status code = merge_contents(merger, folders, &drafted);
    merger->deleted_depth -= is_deleted;
    if (code == OK)
        code = merge_folder_entries(folders, drafted.content.size > 0, &verdict);
    if (verdict.entry)
        verdict.entry->content = drafted.content;
    *out = (struct folder_piece){verdict.entry, .draft = drafted.draft};
    *conflict = verdict.conflict;
    return code;
}

/* A folder keeps the name, so that no path below it changes. Takes ownership of `kept`'s entry. */
static status resolve_name(struct merger *merger, struct folder_merge *folder,
                           const struct merge_inputs *files, struct folder_piece *kept,
                           enum conflict_kind conflict)
{
    struct merge_outcome file;
    TRY(merge_files(&merger->comparer, files, &file));
    if (kept->entry && file.entry) {
        status code = add_copy(merger, folder, file.entry, file.side, CONFLICT_TYPE);
        free(file.entry);
        TRY(code);
    } else if (kept->entry) {
        TRY(report(merger, conflict, NULL));
    } else if (file.keeps_both && !merger->plan->visit) {
        free(file.entry);
        const struct entry *common = files->of[SIDE_COMMON];
        if (common && !(kept->entry = entry_clone(common)))
            return error_memory();
    } else {
        kept->entry = file.entry;
        TRY(file.keeps_both
                ? add_copy(merger, folder, files->of[SIDE_THEIRS], SIDE_THEIRS, file.conflict)
                : report(merger, file.conflict, NULL));
    }
    if (!kept->entry)
        return OK;
    count(merger, kept->entry, 1);
    folder->surplus_subfolders += kept->entry->type == ENTRY_FOLDER;
    struct folder_piece piece = *kept;
    *kept = (struct folder_piece){0};
    return pieces_insert(&folder->merged, folder->merged.count, piece);
}

/* A folder and a file of one name are merged apart, as if neither knew of the other. */
static status merge_name(struct merger *merger, struct folder_merge *folder, struct slice name,
                         unsigned sides)
{
    struct merge_inputs folders = {0}, files = {0};
    for (unsigned side = 0; side < SIDE_COUNT; side++) {
        if (sides & bit(side)) {
            const struct entry *entry = piece_stack_peek(&folder->stacks[side], 0)->entry;
            (entry->type == ENTRY_FOLDER ? &folders : &files)->of[side] = entry;
            count(merger, entry, side == SIDE_COMMON ? 1 : -1);
            if (entry->type == ENTRY_FOLDER)
                folder->surplus_subfolders += side == SIDE_COMMON ? 1 : UINT64_MAX;
        }
    }
    TRY(path_set(&merger->path, folder->path_bytes, name));
    struct folder_piece kept;
    enum conflict_kind conflict;
    folder->level.after = name;
    status code = merge_folders(merger, &folders, &kept, &conflict);
    if (code == OK)
        code = resolve_name(merger, folder, &files, &kept, conflict);
    piece_free(&kept);
    folder->level.after = (struct slice){0};
    for (unsigned side = 0; side < SIDE_COUNT; side++)
        if (sides & bit(side))
            piece_stack_drop(&folder->stacks[side]);
    return code;
}

/* ---- One folder ---- */

static bool have_same_span(const struct folder_merge *folder, enum side side)
{
    const struct folder_piece *common = piece_stack_peek(&folder->stacks[SIDE_COMMON], 0);
    const struct folder_piece *piece = piece_stack_peek(&folder->stacks[side], 0);
    return common && piece && common->is_span && piece->is_span &&
           content_is_identical(&common->entry->content, &piece->entry->content);
}

/* Whether no other side has a name where this side's first piece may have one. */
static bool stands_alone(const struct folder_merge *folder, unsigned side)
{
    const struct folder_piece *next = piece_stack_peek(&folder->stacks[side], 1);
    for (unsigned other = 0; other < SIDE_COUNT; other++) {
        const struct folder_piece *first =
            other == side ? NULL : piece_stack_peek(&folder->stacks[other], 0);
        if (first && (!next || slice_compare(first->entry->name, next->entry->name) < 0))
            return false;
    }
    return side != SIDE_COMMON && piece_stack_peek(&folder->stacks[side], 0)->entry->name.size;
}

static status take_span(struct folder_merge *folder, unsigned side)
{
    struct folder_pieces *stack = &folder->stacks[side];
    return pieces_insert(&folder->merged, folder->merged.count, stack->items[--stack->count]);
}

/* The sides whose first piece starts at the lowest name, as a mask. */
static unsigned find_lowest(const struct folder_merge *folder, struct slice *name)
{
    unsigned sides = 0;
    for (unsigned side = 0; side < SIDE_COUNT; side++) {
        const struct folder_piece *piece = piece_stack_peek(&folder->stacks[side], 0);
        int order = !piece ? 1 : sides ? slice_compare(piece->entry->name, *name) : -1;
        if (order < 0)
            *name = piece->entry->name;
        if (order <= 0)
            sides = (order ? 0 : sides) | bit(side);
    }
    return sides;
}

/* SIDE_COUNT if all these sides stand on entries. */
static unsigned find_highest_span(const struct folder_merge *folder, unsigned sides)
{
    unsigned highest = SIDE_COUNT, height = 0;
    for (unsigned side = 0; side < SIDE_COUNT; side++) {
        const struct folder_piece *piece = piece_stack_peek(&folder->stacks[side], 0);
        if (sides & bit(side) && piece->is_span && piece->height >= height) {
            highest = side;
            height = piece->height;
        }
    }
    return highest;
}

/* A span that one side has left alone is dropped from it and from the common tree. What the other
 * side has in that range then looks added, and is taken as it is. */
static status take_step(struct merger *merger, struct folder_merge *folder, struct slice name,
                        unsigned sides)
{
    bool ours_kept = have_same_span(folder, SIDE_OURS);
    bool theirs_kept = have_same_span(folder, SIDE_THEIRS);
    if (ours_kept || theirs_kept) {
        piece_stack_drop(&folder->stacks[SIDE_COMMON]);
        piece_stack_drop(&folder->stacks[theirs_kept ? SIDE_THEIRS : SIDE_OURS]);
        return ours_kept && theirs_kept ? take_span(folder, SIDE_OURS) : OK;
    }
    unsigned side = find_highest_span(folder, sides);
    if (side == SIDE_COUNT)
        return merge_name(merger, folder, name, sides);
    if (stands_alone(folder, side))
        return take_span(folder, side);
    TRY(path_set(&merger->path, folder->path_bytes, (struct slice){0}));
    status code = piece_stack_open(&folder->stacks[side], merger->plan->fetcher);
    return code == OK ? OK
                      : error_wrap(code, "cannot read the folder %s", path_text(&merger->path));
}

static const struct content *content_of(const struct merge_inputs *folders, unsigned side)
{
    static const struct content empty;
    return folders->of[side] ? &folders->of[side]->content : &empty;
}

/* Returns the link count of a merged folder with `size` entries, or 0 unless every side records its
 * own. */
static uint64_t merged_link_count(const struct folder_merge *folder,
                                  const struct merge_inputs *folders, uint64_t size)
{
    uint64_t subfolders = folder->surplus_subfolders;
    for (unsigned side = 0; side < SIDE_COUNT; side++) {
        const struct content *content = content_of(folders, side);
        if (content->size && content->link_count == 0)
            return 0;
        uint64_t own = content->size ? content->link_count - 2 : 0;
        subfolders += side == SIDE_COMMON ? -own : own;
    }
    return subfolders <= size ? 2 + subfolders : 0;
}

static status merge_pieces(struct merger *merger, struct folder_merge *folder,
                           const struct merge_inputs *folders, struct drafted *out)
{
    for (unsigned side = 0; side < SIDE_COUNT; side++)
        TRY(piece_stack_start(&folder->stacks[side], content_of(folders, side)));
    struct slice name = {0};
    for (unsigned sides; (sides = find_lowest(folder, &name));)
        TRY(take_step(merger, folder, name, sides));
    for (size_t i = 0; i < folder->copies.count; i++)
        TRY(place_copy(merger, folder, &folder->copies.items[i]));
    TRY(path_set(&merger->path, folder->path_bytes, (struct slice){0}));
    TRY(pieces_write(&folder->merged, merger->plan->fetcher, merger->plan->spool, out));
    if (out->content.size && out->content.link_count == 0)
        out->content.link_count = merged_link_count(folder, folders, out->content.size);
    return OK;
}

static status merge_contents(struct merger *merger, const struct merge_inputs *folders,
                             struct drafted *out)
{
    const struct content *common = content_of(folders, SIDE_COMMON);
    bool ours_kept = content_is_identical(common, content_of(folders, SIDE_OURS));
    if (ours_kept || content_is_identical(common, content_of(folders, SIDE_THEIRS))) {
        out->content = *content_of(folders, ours_kept ? SIDE_THEIRS : SIDE_OURS);
        return OK;
    }
    if (merger->depth > TREE_MAX_DEPTH)
        return error_new(ERR_INVALID, "the snapshots have more than %d levels of folders",
                         TREE_MAX_DEPTH);
    /* On the heap, since this recurses. */
    struct folder_merge *folder = calloc(1, sizeof *folder);
    if (!folder)
        return error_memory();
    folder->path_bytes = merger->path.size;
    folder->outer = merger->innermost;
    for (unsigned side = 0; side < SIDE_COUNT; side++)
        folder->level.sides[side] = *content_of(folders, side);
    merger->innermost = folder;
    merger->depth++;
    status code = merge_pieces(merger, folder, folders, out);
    merger->depth--;
    merger->innermost = folder->outer;
    for (unsigned side = 0; side < SIDE_COUNT; side++)
        pieces_free(&folder->stacks[side]);
    pieces_free(&folder->merged);
    for (size_t i = 0; i < folder->copies.count; i++)
        free(folder->copies.items[i].entry);
    free(folder->copies.items);
    free(folder);
    return code;
}

static void tally_add(struct tally *sum, const struct tally *part, int sign)
{
    uint64_t one = (uint64_t)(int64_t)sign;
    sum->bytes += one * part->bytes;
    sum->files += one * part->files;
    sum->folders += one * part->folders;
}

static status merge_tops(struct merger *merger, struct folder_piece *top)
{
    struct merge_inputs tops;
    for (unsigned side = 0; side < SIDE_COUNT; side++) {
        const struct version *version = merger->plan->versions[side];
        tops.of[side] = version->top;
        tally_add(&merger->surplus, &version->tally, side == SIDE_COMMON ? -1 : 1);
    }
    enum conflict_kind conflict;
    TRY(merge_folders(merger, &tops, top, &conflict));
    ASSERT(top->entry);
    if (top->draft) {
        TRY(spool_wait(merger->plan->spool, top->draft));
        top->entry->content.address = *draft_address(top->draft);
    }
    return report(merger, conflict, NULL);
}

/* Between two names, a folder has dealt with all that it has merged. */
static bool describe_level(void *context, size_t up, struct walk_level *level)
{
    const struct folder_merge *folder = ((const struct merger *)context)->innermost;
    for (; folder && up; up--)
        folder = folder->outer;
    if (!folder)
        return false;
    *level = folder->level;
    if (level->after.size == 0 && folder->merged.count)
        level->after = folder->merged.items[folder->merged.count - 1].entry->name;
    return true;
}

status merge_trees(const struct tree_merge *plan, struct version *out, uint64_t *conflicts)
{
    struct merger merger = {plan, .comparer.fetcher.store = plan->fetcher->store};
    struct folder_piece top = {0};
    struct tree_read_ahead ahead = {plan->fetcher->store, AHEAD_FOLDERS, SIDE_COUNT, describe_level,
                                    .context = &merger};
    plan->fetcher->source = read_ahead_begin(&ahead);
    status code = merge_tops(&merger, &top);
    plan->fetcher->source = NULL;
    read_ahead_end(&ahead);
    if (code == OK) {
        out->top = top.entry;
        out->tally = merger.surplus;
        *conflicts = merger.conflicts;
        top.entry = NULL;
    }
    piece_free(&top);
    comparer_close(&merger.comparer);
    buffer_free(&merger.path);
    buffer_free(&merger.copy_path);
    return code;
}
