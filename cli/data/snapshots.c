/* `sherd snapshots` lists the snapshots in a store. */
#include "base/text/units.h"
#include "cli/admin/gc.h"
#include "cli/sites/sites.h"
#include "client/admin.h"
#include "snapshot/history/library_roots.h"
#include "snapshot/history/provenance.h"
#include "snapshot/history/root_batch.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    SHOWN_PATHS = 4,
    DRY_RUNS_AT_ONCE = 256
};

static const char *state_name(const struct snapshot *snapshot)
{
    if (snapshot->state == OK)
        return snapshot->has_lost_data ? "damaged" : "ok";
    return snapshot->state == ERR_NEWER ? "newer" : "lost";
}

/* The snapshots, and what else is known of them. */
struct catalog_view {
    struct snapshot_list list;
    struct buffer provenances;
    struct site_overview overview;
    uint64_t *unique_bytes; /* for each; NULL unless it was asked for */
};

static json_t *paths_to_json(const struct provenance *provenance)
{
    json_t *paths = json_array();
    for (struct cursor in = cursor_over(provenance->paths); in.left;)
        paths = json_push(paths, json_from_bytes(cursor_sized(&in)));
    return paths;
}

static json_t *figure_to_json(const struct snapshot *snapshot, uint64_t figure)
{
    return snapshot->lacks_summary ? json_null() : json_count(figure);
}

static json_t *snapshot_to_json(const struct catalog_view *view, size_t index)
{
    const struct snapshot *snapshot = &view->list.items[index];
    const struct site_overview *overview = &view->overview;
    struct provenance provenance = provenance_of(&view->provenances, snapshot);
    struct short_text time = time_format_rfc3339(snapshot->time_ns / SECOND_NS, 0);
    const char *kind = snapshot->kind == SNAPSHOT_STREAM ? "stream" : "tree";
    const struct json_field fields[] = {
        {"snapshot", json_from_raw(snapshot->label)},
        {"name", json_from_raw(snapshot->name)},
        {"id", json_string(snapshot->id)},
        {"time", json_string(time.text)},
        {"state", json_string(state_name(snapshot))},
        {"kind",
         snapshot->state == OK && !snapshot->lacks_summary ? json_string(kind) : json_null()},
        {"bytes", figure_to_json(snapshot, snapshot->bytes)},
        {"files", figure_to_json(snapshot, snapshot->files)},
        {"folders", figure_to_json(snapshot, snapshot->folders)},
        {"redundancy", figure_to_json(snapshot, snapshot->redundancy)},
        {"problems", figure_to_json(snapshot, snapshot->problems)},
        {"retained_until", json_time(snapshot->retained_until)},
        {"unique_bytes", view->unique_bytes ? json_count(view->unique_bytes[index]) : json_null()},
        {"here", json_boolean(!snapshot->is_elsewhere)},
        {"sites", overview_holders_to_json(overview, snapshot)},
        {"forgotten_elsewhere", json_boolean(overview_says_forgotten(overview, snapshot))},
        {"paths", paths_to_json(&provenance)},
        {"path_count", json_count(provenance.path_count)},
        {"host", json_bytes_or_null(provenance.host)},
        {"user", json_bytes_or_null(provenance.user)},
        {"arrived", json_time(snapshot->arrived_ns / SECOND_NS)},
        {"key", json_bytes_or_null(provenance.key_name)},
        {"imported", json_boolean(snapshot->flags & SNAPSHOT_IMPORTED)},
        {"empty", json_boolean(snapshot->flags & SNAPSHOT_EMPTY)},
    };
    return json_from_fields(fields, COUNT_OF(fields));
}

static void print_json(struct output *output, const struct catalog_view *view)
{
    for (size_t i = 0; i < view->list.count; i++)
        output_json_item(output, snapshot_to_json(view, i));
    output_json_end_list(output);
}

/* Prints where a snapshot came from, such as "root@web: /etc /home", and then when it arrived and
 * who wrote it. */
static void print_provenance(struct output *output, const struct snapshot *snapshot,
                             struct provenance provenance)
{
    if (!provenance.user.size)
        return;
    SCOPED_BUFFER source = {0};
    uint64_t shown = 0;
    buffer_print(&source, "%.*s@%.*s", (int)provenance.user.size,
                 (const char *)provenance.user.data, (int)provenance.host.size,
                 (const char *)provenance.host.data);
    for (struct cursor in = cursor_over(provenance.paths); in.left && shown < SHOWN_PATHS;
         shown++) {
        struct slice path = cursor_sized(&in);
        buffer_print(&source, "%s %.*s", shown ? "" : ":", (int)path.size, (const char *)path.data);
    }
    if (shown < provenance.path_count)
        buffer_print(&source, " and %" PRIu64 " more", provenance.path_count - shown);
    char arrival[sizeof(struct short_text) + 300] = "";
    if (snapshot->arrived_ns)
        (void)snprintf(arrival, sizeof arrival, " (%s %s by %.*s)",
                       snapshot->flags & SNAPSHOT_IMPORTED ? "imported" : "stored",
                       time_format_local(snapshot->arrived_ns / SECOND_NS).text,
                       (int)provenance.key_name.size, (const char *)provenance.key_name.data);
    error_keep(&output->failure, buffer_status(&source));
    if (!source.failed)
        output_row(output, arrival, "  %.*s", (int)source.size, (const char *)source.data);
}

static void print_table(struct session *session, const struct catalog_view *view)
{
    const struct snapshot_list *list = &view->list;
    const struct site_overview *overview = &view->overview;
    const uint64_t *unique_bytes = view->unique_bytes;
    struct output *output = &session->output;
    int width = unique_bytes ? 11 : 0;
    output_line(output, "%-19s %10s%*s %9s  %s", "TIME", "SIZE", width, width ? "UNIQUE" : "",
                "FILES", "SNAPSHOT");
    for (size_t i = 0; i < list->count; i++) {
        const struct snapshot *snapshot = &list->items[i];
        struct short_text time = time_format_local(snapshot->time_ns / SECOND_NS);
        struct short_text size = size_format(snapshot->bytes);
        bool is_locked = snapshot->retained_until > env_wall_ns(&session->env) / SECOND_NS;
        char remark[sizeof(struct site_list_text) + 2 * sizeof(struct short_text)];
        (void)snprintf(remark, sizeof remark, "%s%s%s%s%s",
                       overview_whereabouts(overview, snapshot).text,
                       snapshot->state == OK && snapshot->has_lost_data ? " (damaged)" : "",
                       snapshot->problems ? " (not exact)" : "", is_locked ? " locked until " : "",
                       is_locked ? time_format_local(snapshot->retained_until).text : "");
        char files[24];
        (void)snprintf(files, sizeof files, "%" PRIu64, snapshot->files);
        if (snapshot->lacks_summary) {
            memcpy(size.text, "-", sizeof "-");
            memcpy(files, "-", sizeof "-");
        }
        output_row(output, remark, "%-19s %10s%*s %9s  %s", time.text,
                   snapshot->state == OK ? size.text : state_name(snapshot), width,
                   unique_bytes ? size_format(unique_bytes[i]).text : "", files, snapshot->label);
        print_provenance(output, snapshot, provenance_of(&view->provenances, snapshot));
    }
    overview_print_freshness(overview, output);
}

/* Sets what a collection would free without each of the next few snapshots, and advances `done`. */
static status measure_some(sherd_store *store, const struct snapshot_list *list,
                           Pb__GcProgress *progress, uint64_t *bytes, size_t *done)
{
    struct slice keys[DRY_RUNS_AT_ONCE];
    size_t count = MIN(list->count - *done, DRY_RUNS_AT_ONCE), ended = 0;
    uint8_t(*space)[SHERD_MAX_KEY_BYTES] = calloc(count, sizeof *space);
    if (!space)
        return error_memory();
    for (size_t i = 0; i < count; i++)
        keys[i] = (struct slice){space[i], snapshot_key(&list->items[*done + i], space[i])};
    status code = admin_dry_runs_step(store, keys, count, progress, bytes + *done, &ended);
    *done += ended;
    free(space);
    return code;
}

/* What a collection would free without each snapshot, beyond what it would free anyway. */
static status measure_unique(struct session *session, const struct snapshot_list *list,
                             uint64_t *bytes)
{
    Pb__GcProgress anyway = {.task = GC_DRY}, without = {0};
    TRY(gc_drive(session, &anyway));
    terminal_start_bar(&session->terminal, "Counting");
    for (size_t done = 0; done < list->count;) {
        TRY(measure_some(session->store, list, &without, bytes, &done));
        terminal_update_bar(&session->terminal, (struct progress){0});
    }
    terminal_end_bar(&session->terminal);
    for (size_t i = 0; i < list->count; i++)
        bytes[i] -= MIN(bytes[i], anyway.dead_bytes);
    return OK;
}

static void print_list(struct session *session, struct catalog_view *view, const char *name)
{
    /* A key that may not read the sites' logs can still list the snapshots. */
    status code = *sherd_store_key_prefix(session->store)
                      ? ERR_REFUSED
                      : overview_read(&view->overview, session->store, SITE_LOG_ALL);
    if (code != OK && code != ERR_REFUSED)
        terminal_message(&session->terminal, "other sites are not shown: %s", error_message());
    if (code != OK)
        overview_free(&view->overview);

    if (session->output.is_json)
        print_json(&session->output, view);
    else if (view->list.count > 0)
        print_table(session, view);
    else if (name)
        terminal_message(&session->terminal, "there is no snapshot in the series %s", name);
    else
        terminal_message(&session->terminal, "there is no snapshot yet; 'sherd backup' makes one");

    for (size_t i = 0; i < view->list.count; i++) {
        if (view->list.items[i].state == ERR_CORRUPT || view->list.items[i].has_lost_data)
            session_raise_exit(session, EXIT_LOST);
    }
}

static status count_library_roots(struct session *session)
{
    struct key_list keys = {0};
    status code = library_roots_list(session->store, (struct slice){0}, &keys);
    if (code == OK && keys.count)
        output_line(&session->output, "Programs keep %zu other root%s here; see 'sherd roots'.",
                    keys.count, plural(keys.count));
    key_list_free(&keys);
    return code;
}

static status run_snapshots(struct session *session)
{
    const char *name = arguments_operand(&session->arguments, 0);
    if (name && snapshot_check_name(name) != OK)
        return session_misuse(session);
    TRY(session_open_store(session));
    struct catalog_view view = {0};
    struct snapshot_list *list = &view.list;
    status code = snapshot_list_with_provenance(session->store, name, list, &view.provenances);
    if (code == OK)
        code = snapshots_find_locks(session->store, list);
    if (code == OK && arguments_flag(&session->arguments, "check"))
        code = snapshots_check(session->store, list, true);
    if (code == OK && arguments_flag(&session->arguments, "unique")) {
        view.unique_bytes = calloc(list->count + 1, sizeof *view.unique_bytes);
        code =
            view.unique_bytes ? measure_unique(session, list, view.unique_bytes) : error_memory();
    }
    if (code == OK)
        print_list(session, &view, name);
    if (code == OK && !name && !session->output.is_json)
        code = count_library_roots(session);
    overview_free(&view.overview);
    free(view.unique_bytes);
    buffer_free(&view.provenances);
    free(list->items);
    return code;
}

static const struct option options[] = {
    {.name = "check", .help = "also ask the store whether each can be restored in full"},
    {.name = "unique", .help = "show the space that forgetting just that one would free"},
    {0},
};

const struct command command_snapshots = {
    .name = "snapshots",
    .operands = "[NAME]",
    .only_prints = true,
    .summary = "list snapshots",
    .details = "Lists the snapshots of the series NAME, or of every series, oldest first, each "
               "with the user, host and paths that it came from. If there "
               "are other sites, it shows which have each, and how fresh that knowledge is.",
    .options = options,
    .run = run_snapshots,
};
