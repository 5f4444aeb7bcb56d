/* `sherd diff` lists the differences between two snapshots. */
#include "cli/frame/progress.h"
#include "snapshot/tree/browse.h"

static const char *const change_names[] = {
    [CHANGE_ADDED] = "added",     [CHANGE_REMOVED] = "removed",   [CHANGE_TYPE] = "type",
    [CHANGE_CONTENT] = "content", [CHANGE_METADATA] = "metadata",
};

static status print_change(void *context, enum change change, const char *path,
                           const struct entry *before, const struct entry *after)
{
    struct session *session = context;
    if (session->output.is_json) {
        output_json_item(&session->output,
                         JSON_OBJECT({"change", json_string(change_names[change])},
                                     {"path", json_from_raw(path)}));
    } else {
        bool is_folder = (after ? after : before)->type == ENTRY_FOLDER;
        output_line(&session->output, "%-8s %s%s", change_names[change], path,
                    is_folder ? "/" : "");
    }
    return output_status(&session->output);
}

static status run_diff(struct session *session)
{
    struct snapshot before, after;
    TRY(session_find_snapshot(session, arguments_operand(&session->arguments, 0), &before));
    TRY(session_find_snapshot(session, arguments_operand(&session->arguments, 1), &after));
    const struct observer observer = progress_start(session, NULL);
    TRY(snapshot_diff(session->store, &before, &after, &observer, print_change, session));
    output_json_end_list(&session->output);
    return OK;
}

const struct command command_diff = {
    .name = "diff",
    .operands = "SNAPSHOT SNAPSHOT",
    .only_prints = true,
    .summary = "show what changed between two snapshots",
    .details = "Lists each path that differs from the first snapshot to the second: added, "
               "removed, or changed in its type, its content or only its metadata. It exits 0 "
               "whether or not they differ.",
    .run = run_diff,
};
