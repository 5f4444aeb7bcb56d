/* `sherd get` writes out the bytes of one stored file or stream. */
#include "cli/frame/health.h"
#include "cli/frame/progress.h"
#include "snapshot/restore/restore.h"

#include <unistd.h>

static status run_get(struct session *session)
{
    if (session->output.is_json)
        return usage_error(session, "get prints the data itself, so it takes no --json");
    struct snapshot snapshot;
    TRY(session_find_snapshot(session, arguments_operand(&session->arguments, 0), &snapshot));
    const struct get_options options = {
        .env = env_system(),
        .path = arguments_operand(&session->arguments, 1),
        .fd = STDOUT_FILENO,
        .observer = progress_start(session, isatty(STDOUT_FILENO) ? NULL : "Reading"),
    };
    status code = snapshot_get(session->store, &snapshot, &options);
    return code == ERR_CORRUPT
               ? error_wrap(code, "%s: %s", health_word_for_loss(session), snapshot.label)
               : code;
}

const struct command command_get = {
    .name = "get",
    .operands = "SNAPSHOT [PATH]",
    .only_prints = true,
    .summary = "write a stream or one file to standard output",
    .details =
        "Writes a stream that 'sherd put' saved, or the file PATH of a snapshot, to standard "
        "output.\n\n"
        "If data is lost, it stops before the first lost byte and exits 4.",
    .run = run_get,
};
