#include "cli/frame/progress.h"

#include "cli/frame/health.h"

static const char *const problem_names[] = {
    [PROBLEM_SKIPPED] = "skipped", [PROBLEM_CHANGED] = "changed", [PROBLEM_METADATA] = "metadata",
    [PROBLEM_EMPTY] = "empty",     [PROBLEM_LOST] = "lost",
};

static void show_progress(void *context, const struct progress *progress)
{
    struct session *session = context;
    terminal_update_bar(&session->terminal, *progress);
}

static void show_problem(void *context, enum problem problem, const char *path, const char *reason)
{
    struct session *session = context;
    const char *kind = problem_names[problem];
    struct error elsewhere = {0};
    error_keep(&elsewhere, problem == PROBLEM_LOST ? session_check_holders(session) : OK);
    if (elsewhere.code != OK) {
        kind = "unavailable";
        reason = elsewhere.message;
    }
    session_raise_exit(session, problem == PROBLEM_LOST && elsewhere.code == OK ? EXIT_LOST
                                                                                : EXIT_INCOMPLETE);
    if (problem == PROBLEM_LOST && *session->reading)
        terminal_message(&session->terminal, "%s: %s %s: %s",
                         elsewhere.code == OK ? health_word_for_loss(session) : kind,
                         session->reading, path, reason);
    else
        terminal_message(&session->terminal, "%s: %s: %s", kind, path, reason);
    if (session->output.list_key)
        output_json_item(&session->output,
                         JSON_OBJECT({"kind", json_string(kind)}, {"path", json_from_raw(path)},
                                     {"reason", json_from_raw(reason)}));
}

struct observer progress_start(struct session *session, const char *verb)
{
    if (verb)
        terminal_start_bar(&session->terminal, verb);
    return (struct observer){
        .context = session,
        .progress = verb ? show_progress : NULL,
        .problem = show_problem,
    };
}
