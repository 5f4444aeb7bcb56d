#include "snapshot/series_check.h"

#include "base/text.h"
#include "chunker/chunker.h"
#include "snapshot/browse.h"
#include "snapshot/path.h"
#include "snapshot/root.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    MAX_MARKED_PATHS = 1 << 16,
    MARK_BYTES = 8,
    /* The lowest bit of a path's mark. */
    MARK_HAS_DATA = 1,
    SOURCE_SALT = 'S',
    PATH_SALT = 'N'
};

/* Goes through the readable snapshots of a series, from the one before the session's backwards. */
struct earlier {
    sherd_store *store;
    struct snapshot_list series;
    size_t left;
    struct snapshot *snapshot; /* NULL after the oldest */
    struct buffer marks;
};

static void earlier_close(struct earlier *earlier)
{
    free(earlier->series.items);
    buffer_free(&earlier->marks);
}

static status earlier_next(struct earlier *earlier)
{
    while (earlier->left) {
        earlier->snapshot = &earlier->series.items[--earlier->left];
        status code = root_read_source(earlier->store, earlier->snapshot, &earlier->marks);
        if (code != ERR_REFUSED && !root_is_unreadable(code))
            return code;
    }
    earlier->snapshot = NULL;
    return OK;
}

/* Passes over what is dated after `until_ns`, but for the oldest. The caller closes it. */
static status earlier_open(struct earlier *earlier, const struct session *session,
                           uint64_t until_ns)
{
    *earlier = (struct earlier){.store = session->store};
    TRY(root_list(session->store, session->snapshot.name, &earlier->series));
    earlier->left = earlier->series.count;
    while (earlier->left > 1 && earlier->series.items[earlier->left - 1].order > until_ns)
        earlier->left--;
    return earlier_next(earlier);
}

/* An import is held against the snapshot that came before its date. */
static status earlier_open_before(struct earlier *earlier, const struct session *session)
{
    const struct snapshot *snapshot = &session->snapshot;
    return earlier_open(earlier, session,
                        snapshot->flags & SNAPSHOT_IMPORTED
                            ? (uint64_t)snapshot->time_ns + SECOND_NS - 1
                            : UINT64_MAX);
}

/* ---- Whose name it is ---- */

/* A name belongs to the sources that have had it by default. Failing those, it belongs to the
 * sources that were given it. An import may have been made from anywhere, and so has no claim. */
static status find_other_owner(struct earlier *earlier, uint64_t source, struct snapshot **owner)
{
    struct snapshot *by_default = NULL, *by_choice = NULL;
    bool was_chosen_for_us = false;
    *owner = NULL;
    while (earlier->snapshot) {
        struct snapshot *other = earlier->snapshot;
        bool is_default = other->flags & SNAPSHOT_DEFAULT_NAME;
        if (other->source == source && is_default)
            return OK;
        if (other->source == source)
            was_chosen_for_us = true;
        else if (is_default)
            by_default = other;
        else if (other->source && !(other->flags & SNAPSHOT_IMPORTED))
            by_choice = other;
        TRY(earlier_next(earlier));
    }
    *owner = by_default ? by_default : was_chosen_for_us ? NULL : by_choice;
    return OK;
}

/* The name of the folder that holds a path. */
static struct slice parent_name(const char *path)
{
    const char *end = strrchr(path, '/'), *start = memrchr(path, '/', (size_t)(end - path));
    return start ? (struct slice){(const uint8_t *)start + 1, (size_t)(end - start - 1)}
                 : text_slice("root");
}

/* A name that no series has, and that needs no quotes in a shell. */
static status suggest_name(const struct session *session, struct slice hint,
                           char name[SNAPSHOT_MAX_NAME_BYTES + 1])
{
    int used = snprintf(name, SNAPSHOT_MAX_NAME_BYTES + 1, "%.120s-%.*s", session->snapshot.name,
                        (int)MIN(hint.size, 60), (const char *)hint.data);
    for (char *letter = name; *letter; letter++)
        if ((uint8_t)*letter <= ' ' || strchr("!\"#$&'()*/;<>?@[\\]^`{|}~\x7f", *letter))
            *letter = '_';
    for (unsigned number = 2;; number++) {
        struct snapshot_list series = {0};
        status code = root_list(session->store, name, &series);
        free(series.items);
        if (code != OK || series.count == 0)
            return code;
        (void)snprintf(name + used, (size_t)(SNAPSHOT_MAX_NAME_BYTES + 1 - used), "-%u", number);
    }
}

/* A write key may not read whose the series is. */
static status refuse_name(const struct session *session, const struct sources *sources,
                          struct snapshot *owner)
{
    struct buffer provenances = {0};
    struct provenance theirs = {0};
    if (root_summarise(session->store, owner, &provenances) == OK)
        theirs = provenance_of(&provenances, owner);
    struct cursor paths = cursor_over(theirs.paths);
    struct slice path = cursor_sized(&paths);
    char whose[512] = "other paths or another host", name[SNAPSHOT_MAX_NAME_BYTES + 1];
    if (theirs.host.size)
        (void)snprintf(whose, sizeof whose, "%.*s%s on %.*s", (int)MIN(path.size, 300),
                       path.size ? (const char *)path.data : "",
                       !path.size              ? "a stream"
                       : theirs.path_count > 1 ? " and more"
                                               : "",
                       (int)MIN(theirs.host.size, 100), (const char *)theirs.host.data);
    struct host_name host = provenance_host();
    bool is_same_host = slice_compare(theirs.host, text_slice(host.text)) == 0;
    buffer_free(&provenances);
    TRY(suggest_name(
        session, is_same_host ? parent_name(sources->named.items[0].path) : text_slice(host.text),
        name));
    return error_new(ERR_REFUSED,
                     "the series '%s' belongs to %s, so nothing was saved; give this backup a "
                     "series of its own with --name %s",
                     session->snapshot.name, whose, name);
}

static uint64_t source_mark(const struct session *session, const struct sources *sources)
{
    struct chunker chunker;
    chunker_init(&chunker, sherd_store_cut_seed(session->store));
    struct host_name host = provenance_host();
    uint64_t mark = chunker_mark(&chunker, SOURCE_SALT, text_slice(host.text));
    for (size_t i = 0; sources && i < sources->named.count; i++)
        mark = chunker_mark(&chunker, mark, text_slice(sources->named.items[i].path));
    return MAX(mark, 1);
}

status series_check_source(struct session *session, const struct sources *sources,
                           bool is_default_name)
{
    session->snapshot.source = source_mark(session, sources);
    for (size_t i = 0; i < sources->named.count; i++)
        TRY(recorded_paths_add(&session->paths, sources->named.items[i].path));
    if (!is_default_name)
        return OK;
    session->snapshot.flags |= SNAPSHOT_DEFAULT_NAME;
    struct earlier earlier;
    struct snapshot *owner = NULL;
    status code = earlier_open(&earlier, session, UINT64_MAX);
    if (code == OK)
        code = find_other_owner(&earlier, session->snapshot.source, &owner);
    if (code == OK && owner)
        code = refuse_name(session, sources, owner);
    earlier_close(&earlier);
    return code;
}

/* ---- What had data ---- */

struct empty_path {
    uint64_t mark; /* without MARK_HAS_DATA */
    const char *path;
    bool is_decided, had_data;
};

struct empty_paths {
    struct ARRAY_OF(struct empty_path) list; /* by mark */
    size_t undecided;
};

static int by_mark(const void *a, const void *b)
{
    return ORDER(((const struct empty_path *)a)->mark, ((const struct empty_path *)b)->mark);
}

static struct empty_path *find_empty(const struct empty_paths *empty, uint64_t mark)
{
    const struct empty_path wanted = {.mark = mark & ~(uint64_t)MARK_HAS_DATA};
    return empty->list.count
               ? bsearch(&wanted, empty->list.items, empty->list.count, sizeof wanted, by_mark)
               : NULL;
}

static void decide(struct empty_paths *empty, struct empty_path *path, bool had_data)
{
    if (!path || path->is_decided)
        return;
    path->is_decided = true;
    path->had_data = had_data;
    empty->undecided--;
}

static status stop_at_data(void *found, const char *path, const struct entry *entry)
{
    (void)path;
    *(bool *)found =
        entry->type != ENTRY_FOLDER && (entry->type != ENTRY_FILE || entry->content.size);
    return *(bool *)found ? ERR_CANCELLED : OK;
}

/* A snapshot of format 1 or a volume's commit names no paths, so we look at what it holds. */
static status decide_by_contents(const struct earlier *earlier, const char *top,
                                 struct empty_paths *empty)
{
    for (size_t i = 0; i < empty->list.count; i++) {
        struct empty_path *path = &empty->list.items[i];
        bool found = false;
        if (path->is_decided)
            continue;
        status code = slice_starts_with(text_slice(path->path), text_slice(top))
                          ? snapshot_ls(earlier->store, earlier->snapshot, path->path + strlen(top),
                                        true, NULL, stop_at_data, &found)
                          : OK;
        if (code != OK && !found && code != ERR_REFUSED && code != ERR_INVALID &&
            !root_is_unreadable(code))
            return code;
        decide(empty, path, found);
    }
    return OK;
}

/* Each path is decided by the latest snapshot that named it. One that none has named is new. If it
 * is all that there is, it stands for the series, as a mount point whose name holds the date does.
 */
static status find_lacking(struct earlier *earlier, const struct sources *sources,
                           struct empty_paths *empty)
{
    bool is_all_empty = empty->list.count == sources->named.count;
    if (earlier->snapshot && is_all_empty && !(earlier->snapshot->flags & SNAPSHOT_EMPTY)) {
        for (size_t i = 0; i < empty->list.count; i++)
            decide(empty, &empty->list.items[i], true);
    }
    while (earlier->snapshot && empty->undecided) {
        if (!earlier->snapshot->source)
            return decide_by_contents(earlier, sources->top, empty);
        for (struct cursor in = cursor_over(buffer_slice(&earlier->marks));
             in.left >= MARK_BYTES;) {
            uint64_t mark = cursor_u64(&in);
            decide(empty, find_empty(empty, mark), mark & MARK_HAS_DATA);
        }
        if (empty->undecided)
            TRY(earlier_next(earlier));
    }
    return OK;
}

static uint64_t path_mark(const struct chunker *chunker, const struct source *source)
{
    return chunker_mark(chunker, PATH_SALT, text_slice(source->path)) & ~(uint64_t)MARK_HAS_DATA;
}

static status check_paths(struct session *session, const struct sources *sources, bool allow_empty,
                          struct empty_paths *empty, struct earlier *earlier)
{
    struct chunker chunker;
    chunker_init(&chunker, sherd_store_cut_seed(session->store));
    const struct source *first = sources->named.items, *end = first + sources->named.count;
    for (const struct source *source = first; source < end; source++)
        if (!source->has_data)
            TRY(ARRAY_PUSH(&empty->list, ((struct empty_path){path_mark(&chunker, source),
                                                              .path = source->path})));
    array_sort(empty->list.items, empty->list.count, sizeof(struct empty_path), by_mark);
    empty->undecided = empty->list.count;
    if (empty->list.count == sources->named.count)
        session->snapshot.flags |= SNAPSHOT_EMPTY;
    if (empty->list.count && !allow_empty) {
        TRY(earlier_open_before(earlier, session));
        TRY(find_lacking(earlier, sources, empty));
    }
    for (const struct source *source = first; source < end; source++) {
        uint64_t mark = path_mark(&chunker, source);
        bool is_lacking = !source->has_data && find_empty(empty, mark)->had_data;
        if (is_lacking && session->snapshot.flags & SNAPSHOT_EMPTY)
            return error_new(ERR_REFUSED,
                             "%s is empty, and the series '%s' last had data there, so nothing was "
                             "saved; check that it is mounted and readable, or give --allow-empty",
                             source->path, session->snapshot.name);
        if (is_lacking) {
            session->snapshot.flags |= SNAPSHOT_LACKS_PATH;
            error_set("the series last had data there; check that it is mounted and readable, or "
                      "give --allow-empty");
            reporter_problem(&session->reporter, PROBLEM_EMPTY, source->path);
        }
        if (source - first < MAX_MARKED_PATHS)
            buffer_put_u64(&session->paths.marks,
                           mark | (source->has_data || is_lacking ? MARK_HAS_DATA : 0));
    }
    return buffer_status(&session->paths.marks);
}

status series_check_paths(struct session *session, const struct sources *sources, bool allow_empty)
{
    struct empty_paths empty = {0};
    struct earlier earlier = {0};
    status code = check_paths(session, sources, allow_empty, &empty, &earlier);
    earlier_close(&earlier);
    free(empty.list.items);
    return code;
}

status series_check_stream(struct session *session, bool is_empty, bool allow_empty)
{
    session->snapshot.source = source_mark(session, NULL);
    session->snapshot.flags |= is_empty ? SNAPSHOT_EMPTY : 0;
    if (!is_empty || allow_empty)
        return OK;
    struct earlier earlier;
    status code = earlier_open_before(&earlier, session);
    if (code == OK && earlier.snapshot && !(earlier.snapshot->flags & SNAPSHOT_EMPTY))
        code = error_new(ERR_REFUSED,
                         "the input is empty, and the series '%s' last had data, so nothing was "
                         "saved; check what feeds it, or give --allow-empty",
                         session->snapshot.name);
    earlier_close(&earlier);
    return code;
}
