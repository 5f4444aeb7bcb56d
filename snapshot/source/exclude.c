#include "snapshot/source/exclude.h"

#include "snapshot/format/path.h"
#include "snapshot/source/exclude_syntax.h"
#include "snapshot/source/glob.h"

#include <dirent.h>
#include <fnmatch.h>
#include <stdlib.h>

enum pattern_anchor {
    ANCHOR_NONE,
    ANCHOR_TOP,
    ANCHOR_ROOT
};

struct part {
    struct glob_text glob;
    bool is_any_depth; /* `**`, which is never last or twice in a row */
};

struct pattern {
    enum pattern_anchor anchor;
    bool folders_only, includes;
    bool is_catch_all; /* a lone `*` */
    char *first_name;  /* of one that includes from the root, as it was written */
    struct ARRAY_OF(struct part) parts;
};

struct excludes ARRAY_OF(struct pattern);

/* A pattern whose parts before `next` have matched. */
struct partial_match {
    uint32_t pattern, next;
};

/* ---- Parsing ---- */

struct excludes *excludes_new(void)
{
    return calloc(1, sizeof(struct excludes));
}

static void pattern_close(struct pattern *pattern)
{
    for (size_t i = 0; i < pattern->parts.count; i++)
        glob_text_close(&pattern->parts.items[i].glob);
    free(pattern->parts.items);
    free(pattern->first_name);
}

void excludes_free(struct excludes *excludes)
{
    if (!excludes)
        return;
    for (size_t i = 0; i < excludes->count; i++)
        pattern_close(&excludes->items[i]);
    free(excludes->items);
    free(excludes);
}

static status pattern_parse(struct pattern *pattern, const char *text)
{
    const char *rest = text;
    struct part *last = NULL;
    bool is_all_stars = true;
    for (struct slice name; path_take_name(&rest, &name);) {
        bool is_any_depth = slice_compare(name, text_slice("**")) == 0;
        if (is_any_depth && last && last->is_any_depth)
            continue;
        is_all_stars &= strspn((const char *)name.data, "*") == name.size;
        TRY(ARRAY_PUSH(&pattern->parts, (struct part){.is_any_depth = is_any_depth}));
        last = &pattern->parts.items[pattern->parts.count - 1];
        TRY(glob_text_open(&last->glob, name));
    }
    if (!last)
        return error_new(ERR_INVALID, "the pattern '%s' names nothing", text);
    /* A last `**` means what a folder holds, as `*` does. */
    last->is_any_depth = false;
    pattern->anchor = *text == '/'             ? ANCHOR_ROOT
                      : strncmp(text, "./", 2) ? ANCHOR_NONE
                                               : ANCHOR_TOP;
    pattern->folders_only = rest[-1] == '/';
    pattern->is_catch_all = is_all_stars && pattern->anchor == ANCHOR_NONE &&
                            pattern->parts.count == 1 + (size_t)pattern->parts.items->is_any_depth;
    if (!pattern->includes || pattern->anchor != ANCHOR_ROOT)
        return OK;
    const char *first = text + strspn(text, "/");
    pattern->first_name = strndup(first, strcspn(first, "/"));
    return pattern->first_name ? OK : error_memory();
}

static status add_pattern(struct excludes *excludes, const struct buffer *text, bool includes)
{
    struct pattern parsed = {.includes = includes};
    status code = pattern_parse(&parsed, (const char *)text->data);
    if (code == OK)
        code = ARRAY_PUSH(excludes, parsed);
    if (code != OK)
        pattern_close(&parsed);
    return code;
}

status excludes_add(struct excludes *excludes, const char *text)
{
    struct exclude_line line = {0};
    status code = exclude_line_parse(&line, text);
    if (code == OK)
        code = add_pattern(excludes, &line.pattern, line.includes);
    if (code == OK && line.resolved.size)
        code = add_pattern(excludes, &line.resolved, line.includes);
    exclude_line_close(&line);
    return code;
}

/* ---- One step ---- */

void exclude_state_close(struct exclude_state *state)
{
    free(state->partial.items);
    *state = (struct exclude_state){0};
}

static int compare_partial(const void *first, const void *second)
{
    const struct partial_match *a = first, *b = second;
    return a->pattern != b->pattern ? ORDER(a->pattern, b->pattern) : ORDER(a->next, b->next);
}

static void remove_duplicates(struct exclude_state *state)
{
    struct partial_match *items = state->partial.items;
    if (state->partial.count < 2)
        return;
    qsort(items, state->partial.count, sizeof *items, compare_partial);
    size_t kept = 1;
    for (size_t i = 1; i < state->partial.count; i++)
        if (compare_partial(&items[kept - 1], &items[i]) != 0)
            items[kept++] = items[i];
    state->partial.count = kept;
}

static bool drops(const struct excludes *excludes, size_t decider)
{
    return decider && !excludes->items[decider - 1].includes;
}

struct exclude_step {
    const struct excludes *excludes;
    struct glob_text name;
    struct exclude_state *out;
    size_t file_decider, folder_decider;
};

static status advance(struct exclude_step *step, struct partial_match match)
{
    const struct pattern *pattern = &step->excludes->items[match.pattern];
    if (pattern->parts.items[match.next].is_any_depth) {
        TRY(ARRAY_PUSH(&step->out->partial, match));
        match.next++;
    }
    if (!glob_matches(&pattern->parts.items[match.next].glob, &step->name))
        return OK;
    if (++match.next < pattern->parts.count)
        return ARRAY_PUSH(&step->out->partial, match);
    size_t number = (size_t)match.pattern + 1;
    step->folder_decider = MAX(step->folder_decider, number);
    if (!pattern->folders_only)
        step->file_decider = MAX(step->file_decider, number);
    return OK;
}

/* With `may_begin`, patterns without an anchor may begin at this name. */
static status take_step(struct exclude_step *step, const struct exclude_state *folder,
                        const char *name, size_t name_bytes, bool may_begin)
{
    step->file_decider = step->folder_decider = folder->decider;
    step->out->partial.count = 0;
    status code = glob_text_open(&step->name, (struct slice){(const uint8_t *)name, name_bytes});
    for (size_t i = 0; code == OK && i < folder->partial.count; i++)
        code = advance(step, folder->partial.items[i]);
    for (uint32_t i = 0; code == OK && may_begin && i < step->excludes->count; i++)
        if (step->excludes->items[i].anchor == ANCHOR_NONE)
            code = advance(step, (struct partial_match){i, 0});
    glob_text_close(&step->name);
    remove_duplicates(step->out);
    step->out->decider = step->folder_decider;
    return code;
}

/* A dropped folder is searched only if a later `!` spells a way into it, since it may be huge or
 * a dead mount. After a lone `*`, the `!` lines are all that the user wants, at any depth. */
static bool may_hold_included(const struct excludes *excludes, const struct exclude_state *state)
{
    for (size_t i = 0; i < state->partial.count; i++) {
        size_t pattern = state->partial.items[i].pattern;
        if (pattern >= state->decider && excludes->items[pattern].includes)
            return true;
    }
    if (!excludes->items[state->decider - 1].is_catch_all)
        return false;
    for (size_t i = state->decider; i < excludes->count; i++)
        if (excludes->items[i].includes && excludes->items[i].anchor == ANCHOR_NONE)
            return true;
    return false;
}

status excludes_step(const struct excludes *excludes, const struct exclude_state *folder,
                     const char *name, struct exclude_state *out, struct exclusion *exclusion)
{
    *exclusion = (struct exclusion){0};
    if (!excludes || excludes->count == 0)
        return OK;
    struct exclude_step step = {.excludes = excludes, .out = out};
    TRY(take_step(&step, folder, name, strlen(name), true));
    exclusion->drops_file = drops(excludes, step.file_decider);
    exclusion->drops_folder = drops(excludes, step.folder_decider);
    exclusion->searches_folder = exclusion->drops_folder && may_hold_included(excludes, out);
    /* Keeping every folder is git's way to reach the files of other `!` lines. It keeps no file. */
    const struct pattern *decider = out->decider ? &excludes->items[out->decider - 1] : NULL;
    if (decider && decider->includes && decider->is_catch_all && decider->folders_only)
        out->decider = folder->decider;
    return OK;
}

/* ---- Where a walk starts ---- */

static status begin_anchored(const struct excludes *excludes, enum pattern_anchor anchor,
                             struct exclude_state *state)
{
    for (uint32_t i = 0; i < excludes->count; i++)
        if (excludes->items[i].anchor == anchor)
            TRY(ARRAY_PUSH(&state->partial, ((struct partial_match){i, 0})));
    return OK;
}

/* A pattern is spelt like a relative path only if it starts with that path's own first name. With
 * a wildcard there, it is about what lies below the path. */
static status begin_relative(const struct excludes *excludes, const char *spelling,
                             struct exclude_state *state)
{
    if (spelling[0] == '.' && strchr("/", spelling[1]))
        TRY(begin_anchored(excludes, ANCHOR_TOP, state));
    for (uint32_t i = 0; i < excludes->count; i++) {
        const struct pattern *pattern = &excludes->items[i];
        if (pattern->anchor == ANCHOR_NONE && !pattern->parts.items->glob.has_wildcards)
            TRY(ARRAY_PUSH(&state->partial, ((struct partial_match){i, 0})));
    }
    return OK;
}

/* Takes the patterns that have begun along a path. None of its folders is dropped. */
static status follow(const struct excludes *excludes, const char *path, struct exclude_state *state)
{
    struct exclude_state next = {0};
    status code = OK;
    for (struct slice name; code == OK && path_take_name(&path, &name);) {
        struct exclude_step step = {.excludes = excludes, .out = &next};
        code = take_step(&step, state, (const char *)name.data, name.size, false);
        if (drops(excludes, next.decider))
            next.decider = 0;
        struct exclude_state before = *state;
        *state = next;
        next = before;
    }
    exclude_state_close(&next);
    return code;
}

status excludes_start(const struct excludes *excludes, const char *top, struct exclude_state *out)
{
    if (!excludes)
        return OK;
    TRY(begin_anchored(excludes, ANCHOR_ROOT, out));
    TRY(follow(excludes, top, out));
    return begin_anchored(excludes, ANCHOR_TOP, out);
}

static bool exists_at_top(const char *top, const char *glob)
{
    bool exists = false;
    DIR *folder = opendir(top);
    for (const struct dirent *entry; folder && !exists && (entry = readdir(folder));)
        exists = fnmatch(glob, entry->d_name, FNM_PERIOD) == 0;
    if (folder)
        (void)closedir(folder);
    return exists;
}

status excludes_check_top(const struct excludes *excludes, const char *top,
                          const struct exclude_state *state)
{
    for (size_t i = 0; excludes && i < excludes->count; i++) {
        const char *name = excludes->items[i].first_name;
        bool can_match = state->decider == i + 1;
        for (size_t k = 0; name && k < state->partial.count; k++)
            can_match |= state->partial.items[k].pattern == i;
        if (name && !can_match && exists_at_top(top, name))
            return error_new(ERR_INVALID,
                             "a pattern that starts with '!/%s' keeps nothing there, since / is "
                             "the root of the file system; start it with '!./%s'",
                             name, name);
    }
    return OK;
}

status excludes_add_spelling(const struct excludes *excludes, const char *spelling,
                             struct exclude_state *state)
{
    if (!excludes)
        return OK;
    struct exclude_state spelt = {0};
    status code = *spelling == '/' ? begin_anchored(excludes, ANCHOR_ROOT, &spelt)
                                   : begin_relative(excludes, spelling, &spelt);
    if (code == OK)
        code = follow(excludes, spelling, &spelt);
    for (size_t i = 0; code == OK && i < spelt.partial.count; i++)
        code = ARRAY_PUSH(&state->partial, spelt.partial.items[i]);
    remove_duplicates(state);
    state->decider = MAX(drops(excludes, state->decider) ? 0 : state->decider, spelt.decider);
    exclude_state_close(&spelt);
    return code;
}
