#include "snapshot/merge/merge_entry.h"

#include "snapshot/format/entry_codec.h"
#include "snapshot/os/acl.h"

#include <stdlib.h>

void comparer_close(struct comparer *comparer)
{
    fetcher_close(&comparer->fetcher);
    for (size_t side = 0; side < SIDE_COUNT; side++)
        block_copy_free(&comparer->leaves[side].copy);
}

/* ---- Comparing ---- */

typedef bool (*entry_test)(const struct entry *a, const struct entry *b);

static bool same_mode(const struct entry *a, const struct entry *b)
{
    return a->mode == b->mode;
}

static bool same_user(const struct entry *a, const struct entry *b)
{
    return a->uid == b->uid && owner_names_agree(a->user, b->user);
}

static bool same_group(const struct entry *a, const struct entry *b)
{
    return a->gid == b->gid && owner_names_agree(a->group, b->group);
}

static bool same_flags(const struct entry *a, const struct entry *b)
{
    return a->flags == b->flags;
}

static bool same_time(const struct entry *a, const struct entry *b)
{
    return a->mtime_s == b->mtime_s && a->mtime_ns == b->mtime_ns;
}

static bool same_link(const struct entry *a, const struct entry *b)
{
    return a->linked == b->linked && slice_compare(a->first_path, b->first_path) == 0;
}

static bool same_access(const struct entry *a, const struct entry *b)
{
    return same_mode(a, b) && same_user(a, b) && same_group(a, b) && same_flags(a, b) &&
           slice_compare(a->xattrs, b->xattrs) == 0;
}

static bool same_place(const struct entry *a, const struct entry *b)
{
    return a->type == b->type && content_is_identical(&a->content, &b->content) &&
           slice_compare(a->target, b->target) == 0 && a->device_major == b->device_major &&
           a->device_minor == b->device_minor;
}

bool entry_is_identical(const struct entry *a, const struct entry *b)
{
    return same_place(a, b) && same_access(a, b) && same_time(a, b);
}

static bool is_untouched(const struct entry *common, const struct entry *entry)
{
    return common && entry ? entry_is_identical(common, entry) && same_link(common, entry)
                           : common == entry;
}

/* Bytes that are lost count as different, so that both versions stay. */
static status compare_content(struct comparer *comparer, const struct merge_inputs *inputs,
                              enum side a, enum side b, bool *same)
{
    *same = inputs->of[a] && same_place(inputs->of[a], inputs->of[b]);
    if (*same || !inputs->of[a])
        return OK;
    status code =
        content_compare_packed(&comparer->fetcher, &inputs->of[a]->content, &comparer->leaves[a],
                               &inputs->of[b]->content, &comparer->leaves[b], same);
    return code == ERR_CORRUPT ? OK : code;
}

/* ---- Metadata ---- */

/* The side whose value of one attribute holds. If both changed it, that is ours, and they clash. */
static const struct entry *pick(const struct merge_inputs *inputs, entry_test same, bool *clashes)
{
    const struct entry *common = inputs->of[SIDE_COMMON];
    const struct entry *ours = inputs->of[SIDE_OURS], *theirs = inputs->of[SIDE_THEIRS];
    if (common && same(common, ours))
        return theirs;
    *clashes |= !same(ours, theirs) && !(common && same(common, theirs));
    return ours;
}

static const struct entry *pick_time(const struct merge_inputs *inputs)
{
    const struct entry *ours = inputs->of[SIDE_OURS], *theirs = inputs->of[SIDE_THEIRS];
    bool clashes = false;
    const struct entry *picked = pick(inputs, same_time, &clashes);
    int order = ours->mtime_s != theirs->mtime_s ? ORDER(ours->mtime_s, theirs->mtime_s)
                                                 : ORDER(ours->mtime_ns, theirs->mtime_ns);
    return clashes && order < 0 ? theirs : picked;
}

/* Takes the lowest name that any side has left. Each side gets that xattr as it is encoded, or
 * nothing. False at the end. */
static bool take_xattr(struct cursor in[SIDE_COUNT], struct slice taken[SIDE_COUNT])
{
    struct cursor after[SIDE_COUNT];
    struct slice names[SIDE_COUNT], lowest = {0};
    for (size_t side = 0; side < SIDE_COUNT; side++) {
        after[side] = in[side];
        names[side] = in[side].left ? cursor_sized(&after[side]) : (struct slice){0};
        if (names[side].size && (!lowest.size || slice_compare(names[side], lowest) < 0))
            lowest = names[side];
    }
    for (size_t side = 0; side < SIDE_COUNT; side++) {
        taken[side] = (struct slice){0};
        if (lowest.size && slice_compare(names[side], lowest) == 0) {
            (void)cursor_sized(&after[side]);
            taken[side] = (struct slice){in[side].data, in[side].left - after[side].left};
            in[side] = after[side];
        }
    }
    return lowest.size > 0;
}

static struct slice merge_xattrs(const struct merge_inputs *inputs, struct buffer *out,
                                 bool *clashes)
{
    struct cursor in[SIDE_COUNT];
    struct slice taken[SIDE_COUNT];
    for (size_t side = 0; side < SIDE_COUNT; side++)
        in[side] = cursor_over(inputs->of[side] ? inputs->of[side]->xattrs : (struct slice){0});
    while (take_xattr(in, taken)) {
        struct slice common = taken[SIDE_COMMON], theirs = taken[SIDE_THEIRS];
        struct slice kept = slice_compare(common, taken[SIDE_OURS]) ? taken[SIDE_OURS] : theirs;
        *clashes |= slice_compare(kept, theirs) != 0 && slice_compare(common, theirs) != 0;
        buffer_put(out, kept.data, kept.size);
    }
    if (out->size <= ENTRY_MAX_XATTR_BYTES)
        return buffer_slice(out);
    *clashes = true;
    return inputs->of[SIDE_OURS]->xattrs;
}

static status give(struct merge_outcome *out, const struct entry *entry, enum side side)
{
    out->side = side;
    out->entry = entry ? entry_clone(entry) : NULL;
    return entry && !out->entry ? error_memory() : OK;
}

/* A name goes with its number. If the side that holds lacks it, the other may know it. */
static void merge_owners(const struct merge_inputs *inputs, struct entry *merged, bool *clashes)
{
    const struct entry *user = pick(inputs, same_user, clashes);
    const struct entry *group = pick(inputs, same_group, clashes);
    const struct entry *sides[] = {inputs->of[SIDE_OURS], inputs->of[SIDE_THEIRS]};
    for (size_t i = 0; i < COUNT_OF(sides); i++) {
        if (!user->user.size && same_user(user, sides[i]))
            user = sides[i];
        if (!group->group.size && same_group(group, sides[i]))
            group = sides[i];
    }
    merged->uid = user->uid;
    merged->user = user->user;
    merged->gid = group->gid;
    merged->group = group->group;
}

/* The names go with the ACLs of one side. */
static struct slice merge_acl_names(const struct merge_inputs *inputs, const struct entry *merged)
{
    const struct entry *sides[] = {inputs->of[SIDE_OURS], inputs->of[SIDE_THEIRS]};
    for (size_t i = 0; i < COUNT_OF(sides); i++)
        if (sides[i]->acl_names.size && acls_are_equal(merged, sides[i]))
            return sides[i]->acl_names;
    return (struct slice){0};
}

/* Gives `merged` with the mode, the owner, the flags and the xattrs of both sides. */
static status merge_access(const struct merge_inputs *inputs, struct entry merged,
                           struct merge_outcome *out)
{
    SCOPED_BUFFER xattrs = {0};
    bool clashes = false;
    merged.mode = pick(inputs, same_mode, &clashes)->mode;
    merged.flags = pick(inputs, same_flags, &clashes)->flags;
    merge_owners(inputs, &merged, &clashes);
    merged.xattrs = merge_xattrs(inputs, &xattrs, &clashes);
    status code = buffer_status(&xattrs);
    if (code == OK) {
        merged.acl_names = merge_acl_names(inputs, &merged);
        code = give(out, &merged, SIDE_OURS);
    }
    out->conflict = clashes ? CONFLICT_METADATA : CONFLICT_NONE;
    return code;
}

/* Ours, with the time and the links that result when no side has changed the content alone. */
static struct entry merge_time_and_links(const struct merge_inputs *inputs)
{
    bool clashes = false;
    const struct entry *time = pick_time(inputs), *link = pick(inputs, same_link, &clashes);
    struct entry merged = *inputs->of[SIDE_OURS];
    merged.mtime_s = time->mtime_s;
    merged.mtime_ns = time->mtime_ns;
    merged.linked = link->linked;
    merged.first_path = link->first_path;
    return merged;
}

/* ---- Outcomes ---- */

static status keep_undeleted(const struct merge_inputs *inputs, enum side side,
                             struct merge_outcome *out)
{
    out->conflict = side == SIDE_OURS ? CONFLICT_DELETED_THERE : CONFLICT_DELETED_HERE;
    return give(out, inputs->of[side], side);
}

static status merge_deleted_file(struct comparer *comparer, const struct merge_inputs *inputs,
                                 struct merge_outcome *out)
{
    enum side side = inputs->of[SIDE_OURS] ? SIDE_OURS : SIDE_THEIRS;
    const struct entry *common = inputs->of[SIDE_COMMON], *left = inputs->of[side];
    bool same = !left;
    if (left && same_access(common, left) && same_time(common, left))
        TRY(compare_content(comparer, inputs, SIDE_COMMON, side, &same));
    return same ? OK : keep_undeleted(inputs, side, out);
}

static status keep_both(const struct merge_inputs *inputs, enum conflict_kind kind,
                        struct merge_outcome *out)
{
    *out = (struct merge_outcome){.conflict = kind, .keeps_both = true};
    return give(out, inputs->of[SIDE_OURS], SIDE_OURS);
}

static status merge_changed_files(struct comparer *comparer, const struct merge_inputs *inputs,
                                  struct merge_outcome *out)
{
    bool agree, ours_kept = false, theirs_kept = false;
    TRY(compare_content(comparer, inputs, SIDE_OURS, SIDE_THEIRS, &agree));
    if (!agree) {
        TRY(compare_content(comparer, inputs, SIDE_COMMON, SIDE_OURS, &ours_kept));
        TRY(compare_content(comparer, inputs, SIDE_COMMON, SIDE_THEIRS, &theirs_kept));
    }
    if (!agree && !ours_kept && !theirs_kept)
        return keep_both(inputs, inputs->of[SIDE_COMMON] ? CONFLICT_CHANGED : CONFLICT_ADDED, out);

    const struct entry *changed = inputs->of[ours_kept ? SIDE_THEIRS : SIDE_OURS];
    const struct entry *kept = inputs->of[ours_kept ? SIDE_OURS : SIDE_THEIRS];
    /* The mode of a file means nothing for the symlink that has taken its place. */
    if (changed->type != kept->type)
        return same_access(inputs->of[SIDE_COMMON], kept)
                   ? give(out, changed, SIDE_OURS)
                   : keep_both(inputs, CONFLICT_CHANGED, out);
    TRY(merge_access(inputs, agree ? merge_time_and_links(inputs) : *changed, out));
    if (out->conflict == CONFLICT_NONE)
        return OK;
    free(out->entry);
    return keep_both(inputs, CONFLICT_METADATA, out);
}

status merge_files(struct comparer *comparer, const struct merge_inputs *inputs,
                   struct merge_outcome *out)
{
    const struct entry *ours = inputs->of[SIDE_OURS], *theirs = inputs->of[SIDE_THEIRS];
    *out = (struct merge_outcome){0};
    if (is_untouched(inputs->of[SIDE_COMMON], theirs))
        return give(out, ours, SIDE_OURS);
    if (is_untouched(inputs->of[SIDE_COMMON], ours))
        return give(out, theirs, SIDE_THEIRS);
    return ours && theirs ? merge_changed_files(comparer, inputs, out)
                          : merge_deleted_file(comparer, inputs, out);
}

status merge_folder_entries(const struct merge_inputs *inputs, bool has_entries,
                            struct merge_outcome *out)
{
    *out = (struct merge_outcome){0};
    if (inputs->of[SIDE_OURS] && inputs->of[SIDE_THEIRS])
        return merge_access(inputs, merge_time_and_links(inputs), out);
    enum side side = inputs->of[SIDE_OURS] ? SIDE_OURS : SIDE_THEIRS;
    const struct entry *common = inputs->of[SIDE_COMMON], *left = inputs->of[side];
    if (!common || !left)
        return give(out, left, side);
    return has_entries || !same_access(common, left) ? keep_undeleted(inputs, side, out) : OK;
}
