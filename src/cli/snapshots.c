#include "base/units.h"
#include "cli/session.h"

#include <inttypes.h>
#include <stdlib.h>

static const char *state_name(const struct snapshot *snapshot)
{
    if (snapshot->state == OK)
        return "ok";
    return snapshot->state == ERR_NEWER ? "newer" : "lost";
}

static json_t *snapshot_to_json(const struct snapshot *snapshot)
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
    };
    return json_from_fields(fields, COUNT_OF(fields));
}

static void print_json(struct output *output, const struct snapshot_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        output_json_item(output, snapshot_to_json(&list->items[i]));
    output_json_end_list(output);
}

static void print_table(struct output *output, const struct snapshot_list *list)
{
    output_line(output, "%-19s %10s %9s  %s", "TIME", "SIZE", "FILES", "SNAPSHOT");
    for (size_t i = 0; i < list->count; i++) {
        const struct snapshot *snapshot = &list->items[i];
        struct label time = time_format_local(snapshot->time_ns / SECOND_NS);
        struct label size = size_format(snapshot->bytes);
        output_line(output, "%-19s %10s %9" PRIu64 "  %s%s", time.text,
                    snapshot->state == OK ? size.text : state_name(snapshot), snapshot->files,
                    snapshot->label, snapshot->problems ? " (not exact)" : "");
    }
}

static void print_list(struct session *session, const struct snapshot_list *list, const char *name)
{
    if (session->json)
        print_json(&session->output, list);
    else if (list->count > 0)
        print_table(&session->output, list);
    else if (name)
        console_message(&session->console, "there is no snapshot in the series %s", name);
    else
        console_message(&session->console, "there is no snapshot yet; 'sherd backup' makes one");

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
    if (code == OK)
        print_list(session, &list, name);
    free(list.items);
    return code;
}

const struct command command_snapshots = {
    .name = "snapshots",
    .operands = "[NAME]",
    .max_operands = 1,
    .summary = "list snapshots",
    .details = "Lists the snapshots of the series NAME, or of every series, oldest first.",
    .run = run_snapshots,
};
