#include "snapshot/backup/series_check.h"

#include "base/text/text.h"
#include "chunker/chunker.h"
#include "snapshot/backup/earlier_snapshots.h"
#include "snapshot/backup/series_owner.h"
#include "snapshot/history/root.h"
#include "snapshot/tree/browse.h"

#include <stdlib.h>

enum {
    MAX_MARKED_PATHS = 1 << 16,
    MARK_BYTES = 8,
    /* The lowest bits of a path's mark are its `enum path_holding`. */
    HOLDING_MASK = 3,
    /* A source that is new to its series is not sought further back. */
    MAX_SOUGHT_SNAPSHOTS = 256,
    SOURCE_SALT = 'S',
    PATH_SALT = 'N'
};

/* An import is compared with the snapshot that came before its date. */
static status open_earlier(struct earlier_snapshots *earlier, const struct snapshot_writer *writer)
{
    const struct snapshot *snapshot = &writer->snapshot;
    return earlier_snapshots_open(earlier, writer,
                                  snapshot->flags & SNAPSHOT_IMPORTED
                                      ? (uint64_t)snapshot->time_ns + SECOND_NS - 1
                                      : UINT64_MAX);
}

/* ---- Which source it is ---- */

static uint64_t source_mark(const struct snapshot_writer *writer, const struct sources *sources)
{
    const struct chunker *chunker = spool_chunker(writer->spool);
    struct host_name host = provenance_host();
    uint64_t mark = chunker_hash(chunker, SOURCE_SALT, text_slice(host.text));
    for (size_t i = 0; sources && i < sources->named.count; i++)
        mark = chunker_hash(chunker, mark, text_slice(sources->named.items[i].path));
    return MAX(mark, 1);
}

/* Leaves `earlier` at the last snapshot that was made of the same source, or at none. */
static status find_same_source(struct earlier_snapshots *earlier, struct snapshot_writer *writer)
{
    TRY(earlier_snapshots_open(earlier, writer, UINT64_MAX));
    for (unsigned tries = 0; earlier->snapshot && tries < MAX_SOUGHT_SNAPSHOTS; tries++) {
        if (earlier->snapshot->source == writer->snapshot.source &&
            !(earlier->snapshot->flags & SNAPSHOT_IMPORTED)) {
            writer->snapshot.flags |= SNAPSHOT_REPEATED;
            return OK;
        }
        TRY(earlier_snapshots_next(earlier));
    }
    earlier->snapshot = NULL;
    return OK;
}

static int by_mark(const void *a, const void *b)
{
    return ORDER(*(const uint64_t *)a | HOLDING_MASK, *(const uint64_t *)b | HOLDING_MASK);
}

static status keep_earlier_marks(struct snapshot_writer *writer,
                                 const struct earlier_snapshots *earlier)
{
    for (struct cursor in = cursor_over(buffer_slice(&earlier->marks)); in.left >= MARK_BYTES;)
        TRY(ARRAY_PUSH(&writer->earlier_marks, cursor_u64(&in)));
    array_sort(writer->earlier_marks.items, writer->earlier_marks.count, sizeof(uint64_t), by_mark);
    return OK;
}

status series_check_source(struct snapshot_writer *writer, const struct sources *sources,
                           const struct backup_options *options)
{
    writer->snapshot.source = source_mark(writer, sources);
    writer->snapshot.flags |= options->is_default_name ? SNAPSHOT_DEFAULT_NAME : 0;
    for (size_t i = 0; i < sources->named.count; i++)
        TRY(recorded_paths_add(&writer->paths, sources->named.items[i].path));
    struct earlier_snapshots earlier = {0};
    status code =
        writer->snapshot.flags & SNAPSHOT_IMPORTED ? OK : find_same_source(&earlier, writer);
    const struct snapshot *last = code == OK ? earlier.snapshot : NULL;
    if (last && !options->allow_empty && earlier.marks.size > MARK_BYTES * sources->named.count)
        code = keep_earlier_marks(writer, &earlier);
    if (code == OK && options->is_default_name && !(last && last->flags & SNAPSHOT_DEFAULT_NAME))
        code = series_owner_check(writer, sources);
    earlier_snapshots_close(&earlier);
    return code;
}

/* ---- What had data ---- */

static uint64_t path_mark(const struct snapshot_writer *writer, const char *path)
{
    return chunker_hash(spool_chunker(writer->spool), PATH_SALT, text_slice(path)) &
           ~(uint64_t)HOLDING_MASK;
}

static enum path_holding holding_of(uint64_t mark)
{
    return (enum path_holding)MIN(mark & HOLDING_MASK, HOLDS_BYTES);
}

static status record_path(struct snapshot_writer *writer, const char *path,
                          enum path_holding holding, enum path_holding expected)
{
    if (holding < expected) {
        writer->snapshot.flags |= SNAPSHOT_LACKS_PATH;
        error_set("the series last had data there; check that it is mounted and readable, or "
                  "give --allow-empty");
        reporter_problem(&writer->reporter, PROBLEM_EMPTY, path);
    }
    if (writer->paths.marks.size < (size_t)MARK_BYTES * MAX_MARKED_PATHS)
        buffer_put_u64(&writer->paths.marks, path_mark(writer, path) | MAX(holding, expected));
    return buffer_status(&writer->paths.marks);
}

/* A file system that is mounted may well be empty, as /tmp often is. */
status series_check_folder(struct snapshot_writer *writer, const char *path,
                           enum path_holding holding, bool is_mount)
{
    if (is_mount)
        return holding == HOLDS_NOTHING ? OK : record_path(writer, path, holding, holding);
    if (holding == HOLDS_BYTES || writer->earlier_marks.count == 0)
        return OK;
    uint64_t mark = path_mark(writer, path);
    const uint64_t *found = bsearch(&mark, writer->earlier_marks.items, writer->earlier_marks.count,
                                    sizeof mark, by_mark);
    return found && holding < holding_of(*found)
               ? record_path(writer, path, holding, holding_of(*found))
               : OK;
}

/* A named path that holds no bytes. */
struct empty_path {
    uint64_t mark; /* first, for by_mark */
    const char *path;
    bool is_decided;
    enum path_holding expected;
};

struct empty_paths {
    struct ARRAY_OF(struct empty_path) list; /* by mark */
    size_t undecided;
};

static struct empty_path *find_empty(const struct empty_paths *empty, uint64_t mark)
{
    return empty->list.count ? bsearch(&mark, empty->list.items, empty->list.count,
                                       sizeof *empty->list.items, by_mark)
                             : NULL;
}

static void decide(struct empty_paths *empty, struct empty_path *path, enum path_holding expected)
{
    if (!path || path->is_decided)
        return;
    path->is_decided = true;
    path->expected = expected;
    empty->undecided--;
}

static status stop_at_bytes(void *context, const char *path, const struct entry *entry)
{
    (void)path;
    enum path_holding *holding = context;
    if (entry->type != ENTRY_FOLDER)
        *holding = entry->content.size ? HOLDS_BYTES : HOLDS_NAMES;
    return *holding == HOLDS_BYTES ? ERR_CANCELLED : OK;
}

/* A snapshot of format 1 or a volume's commit names no paths, so we look at what it holds. */
static status decide_by_contents(const struct earlier_snapshots *earlier, const char *top,
                                 struct empty_paths *empty)
{
    for (size_t i = 0; i < empty->list.count; i++) {
        struct empty_path *path = &empty->list.items[i];
        enum path_holding holding = HOLDS_NOTHING;
        if (path->is_decided)
            continue;
        /* The top is where a lone link leads. */
        bool is_below_top = slice_starts_with(text_slice(path->path), text_slice(top));
        status code = snapshot_ls(earlier->store, earlier->snapshot,
                                  is_below_top ? path->path + strlen(top) : NULL, true, NULL,
                                  stop_at_bytes, &holding);
        if (code == OK || holding == HOLDS_BYTES)
            decide(empty, path, holding == HOLDS_BYTES ? HOLDS_BYTES : HOLDS_NOTHING);
        else if (code != ERR_REFUSED && code != ERR_INVALID && !root_is_unreadable(code))
            return code;
    }
    return OK;
}

static bool had_data(const struct earlier_snapshots *earlier)
{
    return earlier->snapshot && !(earlier->snapshot->flags & SNAPSHOT_EMPTY);
}

/* Each path is decided by the latest snapshot that named it. One that none has named is new, and
 * may be empty. But if no path holds anything, a new one stands for the whole series, as a mount
 * point does whose name holds the date. */
static status find_expected(struct earlier_snapshots *earlier, const struct sources *sources,
                            struct empty_paths *empty)
{
    enum path_holding of_new = had_data(earlier) ? HOLDS_NAMES : HOLDS_NOTHING;
    for (size_t i = 0; i < sources->named.count; i++)
        if (sources->named.items[i].holding != HOLDS_NOTHING)
            of_new = HOLDS_NOTHING;
    while (earlier->snapshot && earlier->snapshot->source && empty->undecided) {
        for (struct cursor in = cursor_over(buffer_slice(&earlier->marks));
             in.left >= MARK_BYTES;) {
            uint64_t mark = cursor_u64(&in);
            decide(empty, find_empty(empty, mark), holding_of(mark));
        }
        if (empty->undecided)
            TRY(earlier_snapshots_next(earlier));
    }
    if (earlier->snapshot && empty->undecided)
        TRY(decide_by_contents(earlier, sources->top, empty));
    for (size_t i = 0; i < empty->list.count; i++)
        decide(empty, &empty->list.items[i], of_new);
    return OK;
}

static enum path_holding expected_of(const struct snapshot_writer *writer,
                                     const struct empty_paths *empty, const struct source *source)
{
    return source->holding == HOLDS_BYTES
               ? HOLDS_BYTES
               : find_empty(empty, path_mark(writer, source->path))->expected;
}

static status check_paths(struct snapshot_writer *writer, const struct sources *sources,
                          bool allow_empty, struct empty_paths *empty,
                          struct earlier_snapshots *earlier)
{
    const struct source *first = sources->named.items, *end = first + sources->named.count;
    for (const struct source *source = first; source < end; source++)
        if (source->holding != HOLDS_BYTES)
            TRY(ARRAY_PUSH(&empty->list, ((struct empty_path){path_mark(writer, source->path),
                                                              .path = source->path})));
    array_sort(empty->list.items, empty->list.count, sizeof(struct empty_path), by_mark);
    empty->undecided = empty->list.count;
    if (empty->list.count && !allow_empty) {
        TRY(open_earlier(earlier, writer));
        TRY(find_expected(earlier, sources, empty));
    }
    const struct source *lacking = NULL;
    bool is_worth_saving = false;
    for (const struct source *source = first; source < end; source++) {
        if (source->holding < expected_of(writer, empty, source))
            lacking = lacking ? lacking : source;
        else
            is_worth_saving |= source->holding != HOLDS_NOTHING;
    }
    if (lacking && !is_worth_saving)
        return error_new(ERR_REFUSED,
                         "%s is empty%s, and the series '%s' last had data there, so nothing was "
                         "saved; check that it is mounted and readable, or give --allow-empty",
                         lacking->path,
                         lacking->holding == HOLDS_NAMES ? " but for links or files of 0 bytes"
                                                         : "",
                         writer->snapshot.name);
    writer->snapshot.flags |= lacking || is_worth_saving ? 0 : SNAPSHOT_EMPTY;
    for (const struct source *source = first; source < end; source++)
        TRY(record_path(writer, source->path, source->holding, expected_of(writer, empty, source)));
    return OK;
}

status series_check_paths(struct snapshot_writer *writer, const struct sources *sources,
                          bool allow_empty)
{
    struct empty_paths empty = {0};
    struct earlier_snapshots earlier = {0};
    status code = check_paths(writer, sources, allow_empty, &empty, &earlier);
    earlier_snapshots_close(&earlier);
    free(empty.list.items);
    return code;
}

static status refuse_empty_stream(const struct snapshot_writer *writer)
{
    struct earlier_snapshots earlier;
    status code = open_earlier(&earlier, writer);
    if (code == OK && had_data(&earlier))
        code = error_new(ERR_REFUSED,
                         "the input is empty, and the series '%s' last had data, so nothing was "
                         "saved; check what feeds it, or give --allow-empty",
                         writer->snapshot.name);
    earlier_snapshots_close(&earlier);
    return code;
}

status series_check_stream(struct snapshot_writer *writer, bool is_empty, bool allow_empty)
{
    writer->snapshot.source = source_mark(writer, NULL);
    writer->snapshot.flags |= is_empty ? SNAPSHOT_EMPTY : 0;
    if (is_empty && !allow_empty)
        TRY(refuse_empty_stream(writer));
    struct earlier_snapshots earlier = {0};
    status code =
        writer->snapshot.flags & SNAPSHOT_IMPORTED ? OK : find_same_source(&earlier, writer);
    earlier_snapshots_close(&earlier);
    return code;
}
