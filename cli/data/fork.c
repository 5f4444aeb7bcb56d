/* `sherd fork` starts a new series from a snapshot, and `sherd merge` brings the changes of one
 * series into another. */
#include "snapshot/merge/fork.h"

#include "cli/frame/session.h"

#include <inttypes.h>

static status run_fork(struct session *session)
{
    const char *name = arguments_operand(&session->arguments, 1);
    if (snapshot_check_name(name) != OK)
        return session_misuse(session);
    struct snapshot origin, fork;
    TRY(session_find_snapshot(session, arguments_operand(&session->arguments, 0), &origin));
    TRY(snapshot_fork(&session->env, session->store, &origin, name, &fork));
    output_json_end_object(&session->output, JSON_OBJECT({"snapshot", json_from_raw(fork.label)},
                                                         {"origin", json_from_raw(origin.label)}));
    output_line(&session->output, "Forked %s as %s.", origin.label, fork.label);
    return OK;
}

const struct command command_fork = {
    .name = "fork",
    .operands = "SNAPSHOT NAME",
    .summary = "start a volume from a snapshot, without copying it",
    .details = "Starts the new series NAME with the files of SNAPSHOT. Change it at any site, with "
               "'sherd mount DIR --volume NAME' or 'sherd backup --name NAME', and bring changes "
               "together with 'sherd merge'. The fork keeps the data of SNAPSHOT in the store, "
               "even when that is forgotten.",
    .run = run_fork,
};

static const struct {
    const char *name, *text;
} conflict_kinds[] = {
    [CONFLICT_CHANGED] = {"changed", "changed on both sides"},
    [CONFLICT_ADDED] = {"added", "added on both sides"},
    [CONFLICT_METADATA] = {"metadata", "its mode, owner or xattrs were changed on both sides"},
    [CONFLICT_TYPE] = {"type", "a folder on one side only"},
    [CONFLICT_DELETED_HERE] = {"deleted_here", "deleted here and changed there, so it is back"},
    [CONFLICT_DELETED_THERE] = {"deleted_there", "changed here and deleted there, so it stays"},
};

static status print_conflict(void *context, const struct conflict *conflict)
{
    struct session *session = context;
    output_json_item(
        &session->output,
        JSON_OBJECT({"kind", json_string(conflict_kinds[conflict->kind].name)},
                    {"path", json_from_raw(conflict->path)},
                    {"copy", conflict->copy ? json_from_raw(conflict->copy) : json_null()}));
    output_line(&session->output, "conflict: %s: %s%s%s", conflict->path,
                conflict_kinds[conflict->kind].text,
                conflict->copy ? "; the second version is " : "",
                conflict->copy ? conflict->copy : "");
    return OK;
}

static void print_merge(struct session *session, const struct merge_result *result)
{
    struct output *output = &session->output;

    const struct json_field fields[] = {
        {"snapshot", json_from_raw(result->snapshot.label)},
        {"other", json_from_raw(result->other.label)},
        {"committed", json_boolean(result->is_committed)},
        {"exact", json_boolean(result->is_exact)},
        {"directory_blocks_read", json_count(result->directory_blocks_read)},
    };
    output_json_end_object(output, json_from_fields(fields, COUNT_OF(fields)));
    if (result->is_committed)
        output_line(output, "Merged %s into %s, with %" PRIu64 " conflict%s.", result->other.label,
                    result->snapshot.label, result->conflicts, plural(result->conflicts));
    else
        output_line(output, "%s has all of %s already.", result->snapshot.label,
                    result->other.label);
}

static status run_merge(struct session *session)
{
    const char *name = arguments_operand(&session->arguments, 0);
    if (snapshot_check_name(name) != OK)
        return session_misuse(session);
    struct snapshot other;
    TRY(session_find_snapshot(session, arguments_operand(&session->arguments, 1), &other));
    output_json_list_key(&session->output, "conflicts");
    const struct merge_options options = {&session->env, name, &other, print_conflict, session};
    struct merge_result result;
    TRY(snapshot_merge(session->store, &options, &result));
    if (!result.is_exact)
        terminal_message(&session->terminal,
                         "the last tree that the two had in common is no longer kept, so an older "
                         "one served; check the result for deleted files that are back");
    print_merge(session, &result);
    if (result.conflicts)
        session_raise_exit(session, EXIT_INCOMPLETE);
    return OK;
}

const struct command command_merge = {
    .name = "merge",
    .operands = "NAME OTHER",
    .summary = "bring the changes of another fork into a series",
    .details = "Commits a snapshot of NAME that also has what the snapshot OTHER has changed since "
               "their common ancestor. Unmount NAME first. If NAME was changed at two sites, "
               "'sherd merge NAME NAME' joins the two.\n\n"
               "Where both changed one file, NAME's version keeps the name and the other becomes "
               "FILE.conflict-OTHER. What one deleted and the other changed stays. Each conflict "
               "is listed, and the exit code is then 3.",
    .run = run_merge,
};
