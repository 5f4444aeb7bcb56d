#include "base/units.h"
#include "cli/gc.h"
#include "cli/sites.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static const char *state_name(const struct snapshot *snapshot)
{
    if (snapshot->state == OK)
        return "ok";
    return snapshot->state == ERR_NEWER ? "newer" : "lost";
}

/* `unique_bytes` may be NULL, here and below. */
static json_t *snapshot_to_json(const struct snapshot *snapshot, const struct survey *survey,
                                const uint64_t *unique_bytes)
{
    struct label time = time_format_rfc3339(snapshot->time_ns / SECOND_NS, 0);
    const char *kind = snapshot->kind == SNAPSHOT_STREAM ? "stream" : "tree";
    const struct json_field fields[] = {
        {"snapshot", json_from_raw(snapshot->label)},
        {"name", json_from_raw(snapshot->name)},
        {"id", json_string(snapshot->id)},
        {"time", json_string(time.text)},
        {"state", json_string(state_name(snapshot))},
        {"kind", snapshot->state == OK ? json_string(kind) : json_null()},
        {"bytes", json_count(snapshot->bytes)},
        {"files", json_count(snapshot->files)},
        {"folders", json_count(snapshot->folders)},
        {"redundancy", json_count(snapshot->redundancy)},
        {"problems", json_count(snapshot->problems)},
        {"retained_until", json_time(snapshot->retained_until)},
        {"unique_bytes", unique_bytes ? json_count(*unique_bytes) : json_null()},
        {"here", json_boolean(!snapshot->is_elsewhere)},
        {"sites", survey_holders_to_json(survey, snapshot)},
        {"forgotten_elsewhere", json_boolean(survey_says_forgotten(survey, snapshot))},
    };
    return json_from_fields(fields, COUNT_OF(fields));
}

static void print_json(struct output *output, const struct snapshot_list *list,
                       const struct survey *survey, const uint64_t *unique_bytes)
{
    for (size_t i = 0; i < list->count; i++)
        output_json_item(output, snapshot_to_json(&list->items[i], survey,
                                                  unique_bytes ? &unique_bytes[i] : NULL));
    output_json_end_list(output);
}

static void print_table(struct session *session, const struct snapshot_list *list,
                        const struct survey *survey, const uint64_t *unique_bytes)
{
    struct output *output = &session->output;
    int width = unique_bytes ? 11 : 0;
    output_line(output, "%-19s %10s%*s %9s  %s", "TIME", "SIZE", width, width ? "UNIQUE" : "",
                "FILES", "SNAPSHOT");
    for (size_t i = 0; i < list->count; i++) {
        const struct snapshot *snapshot = &list->items[i];
        struct label time = time_format_local(snapshot->time_ns / SECOND_NS);
        struct label size = size_format(snapshot->bytes);
        bool is_locked = snapshot->retained_until > env_wall_ns(&session->env) / SECOND_NS;
        char remark[sizeof(struct whereabouts) + 2 * sizeof(struct label)];
        (void)snprintf(remark, sizeof remark, "%s%s%s%s", survey_whereabouts(survey, snapshot).text,
                       snapshot->problems ? " (not exact)" : "", is_locked ? " locked until " : "",
                       is_locked ? time_format_local(snapshot->retained_until).text : "");
        output_row(output, remark, "%-19s %10s%*s %9" PRIu64 "  %s", time.text,
                   snapshot->state == OK ? size.text : state_name(snapshot), width,
                   unique_bytes ? size_format(unique_bytes[i]).text : "", snapshot->files,
                   snapshot->label);
    }
    survey_print_freshness(survey, output);
}

/* What a collection would free without each snapshot, beyond what it would free anyway. */
static status measure_unique(struct session *session, const struct snapshot_list *list,
                             uint64_t *bytes)
{
    struct gc_progress anyway = {.task = GC_DRY};
    TRY(gc_drive(session, &anyway));
    for (size_t i = 0; i < list->count; i++) {
        struct gc_progress without = {.task = GC_DRY};
        without.supposed_size = snapshot_key(&list->items[i], without.supposed);
        TRY(gc_drive(session, &without));
        bytes[i] = without.dead_bytes - MIN(without.dead_bytes, anyway.dead_bytes);
    }
    return OK;
}

static void print_list(struct session *session, const struct snapshot_list *list, const char *name,
                       const uint64_t *unique_bytes)
{
    /* A key that may not read the logs still lists. */
    struct survey survey = {0};
    status code = *sherd_store_key_prefix(session->store)
                      ? ERR_REFUSED
                      : survey_read(&survey, session->store, BOOK_ALL);
    if (code != OK && code != ERR_REFUSED)
        terminal_message(&session->terminal, "other sites are not shown: %s", error_message());
    if (code != OK)
        survey_free(&survey);

    if (session->json)
        print_json(&session->output, list, &survey, unique_bytes);
    else if (list->count > 0)
        print_table(session, list, &survey, unique_bytes);
    else if (name)
        terminal_message(&session->terminal, "there is no snapshot in the series %s", name);
    else
        terminal_message(&session->terminal, "there is no snapshot yet; 'sherd backup' makes one");
    survey_free(&survey);

    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i].state == ERR_CORRUPT)
            session_raise_exit(session, EXIT_LOST);
    }
}

static status run_snapshots(struct session *session)
{
    const char *name = arguments_operand(&session->arguments, 0);
    if (name && snapshot_check_name(name) != OK)
        return session_misuse(session);
    TRY(session_open_store(session));
    struct snapshot_list list = {0};
    status code = snapshot_list(session->store, name, &list);
    uint64_t *unique_bytes = NULL;
    for (size_t i = 0; code == OK && i < list.count; i++)
        code = snapshot_find_lock(session->store, &list.items[i]);
    if (code == OK && arguments_flag(&session->arguments, "unique")) {
        unique_bytes = calloc(list.count + 1, sizeof *unique_bytes);
        code = unique_bytes ? measure_unique(session, &list, unique_bytes) : error_memory();
    }
    if (code == OK)
        print_list(session, &list, name, unique_bytes);
    free(unique_bytes);
    free(list.items);
    return code;
}

static const struct option options[] = {
    {.name = "unique", .help = "show the space that forgetting just that one would free"},
    {0},
};

const struct command command_snapshots = {
    .name = "snapshots",
    .operands = "[NAME]",
    .max_operands = 1,
    .summary = "list snapshots",
    .details = "Lists the snapshots of the series NAME, or of every series, oldest first. If there "
               "are other sites, it shows which have each, and how fresh that knowledge is.",
    .options = options,
    .run = run_snapshots,
};
