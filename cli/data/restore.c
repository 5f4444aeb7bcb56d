/* `sherd restore` writes a snapshot's files into a folder. */
#include "snapshot/restore/restore.h"
#include "base/text/units.h"
#include "cli/frame/progress.h"
#include "cli/frame/stop_signal.h"

#include <inttypes.h>
#include <stdlib.h>

static void print_result(struct session *session, const struct snapshot *snapshot,
                         const char *target, const struct restore_result *result)
{
    struct output *output = &session->output;
    const struct json_field fields[] = {
        {"snapshot", json_from_raw(snapshot->label)}, {"target", json_from_raw(target)},
        {"files", json_count(result->files)},         {"folders", json_count(result->folders)},
        {"bytes", json_count(result->bytes)},
    };
    output_json_end_object(output, json_from_fields(fields, COUNT_OF(fields)));
    output_line(output, "Restored %s to %s: %" PRIu64 " file%s, %s.", snapshot->label, target,
                result->files, plural(result->files), size_format(result->bytes).text);
    if (result->lost > 0 && session->exit_code != EXIT_LOST)
        output_line(output, "%" PRIu64 " path%s left out until that site can be reached.",
                    result->lost, plural(result->lost));
    else if (result->lost > 0)
        output_line(output, "%" PRIu64 " path%s could not be rebuilt; see 'sherd status'.",
                    result->lost, plural(result->lost));
    if (result->problems > 0)
        output_line(output, "The copy is not exact: see the %" PRIu64 " problem%s reported.",
                    result->problems, plural(result->problems));
}

static status run_restore(struct session *session)
{
    const struct arguments *arguments = &session->arguments;
    struct snapshot snapshot;
    TRY(session_find_snapshot(session, arguments_operand(arguments, 0), &snapshot));
    if (snapshot.problems)
        terminal_message(&session->terminal,
                         "%s is partial: %s; 'sherd snapshots %s' lists the others", snapshot.label,
                         snapshot.flags & SNAPSHOT_LACKS_PATH
                             ? "a path was empty that had data before"
                             : "its backup could not save everything exactly",
                         snapshot.name);
    output_json_list_key(&session->output, "problems");
    const char *scratch = getenv("TMPDIR");
    struct restore_options options = {
        .env = env_system(),
        .target = arguments_operand(arguments, 1),
        .includes = arguments->repeated.items,
        .include_count = arguments->repeated.count,
        .numeric_owner = arguments_flag(arguments, "numeric-owner"),
        .scratch_folder = scratch && *scratch ? scratch : "/var/tmp",
        .observer = progress_start(session, "Restoring"),
    };
    options.observer.cancelled = stop_signal_poll;
    struct restore_result result;
    TRY(stop_signal_begin(session->store));
    status code = snapshot_restore(session->store, &snapshot, &options, &result);
    stop_signal_end();
    TRY(code);
    print_result(session, &snapshot, options.target, &result);
    return OK;
}

static const struct option restore_options[] = {
    {.name = "include",
     .value = "PATH",
     .repeats = true,
     .help = "restore only this path of the snapshot, to TARGET/PATH"},
    {.name = "numeric-owner", .help = "give files the saved user and group numbers, not names"},
    {0},
};

const struct command command_restore = {
    .name = "restore",
    .operands = "SNAPSHOT TARGET",
    .paths = {PATH_NONE, PATH_FOLDER},
    .summary = "bring a snapshot's files back",
    .details = "Restores a snapshot into the folder TARGET, which is made if missing. What has the "
               "same name there is replaced, once its successor is safely on disk. The rest is "
               "left alone, and so are the owner and mode of a TARGET that exists.\n\n"
               "Exits 3 if some files or their metadata could not be written. If data is lost, it "
               "restores all the rest, names each lost path and exits 4.",
    .options = restore_options,
    .run = run_restore,
};
