#include "cli/admin/rebuild.h"

#include "cli/frame/health.h"
#include "client/admin.h"

status rebuild_run(struct session *session, enum rebuild_scope scope, const char *verb)
{
    Pb__RebuildProgress progress = {.scope = scope};
    struct progress shown = {0};
    terminal_start_bar(&session->terminal, verb);
    for (uint64_t pending_bytes = 0; !progress.done; pending_bytes = progress.pending_bytes) {
        TRY(admin_rebuild_step(session->store, &progress));
        shown.done_bytes += pending_bytes - MIN(pending_bytes, progress.pending_bytes);
        shown.total_bytes = shown.done_bytes + progress.pending_bytes;
        terminal_update_bar(&session->terminal, shown);
    }
    terminal_end_bar(&session->terminal);
    return OK;
}

status rebuild_conclude(struct session *session)
{
    TRY(session_read_report(session));
    health_print(session, session->report);
    TRY(health_conclude(session, session->report));
    output_json_end_object(&session->output, health_to_json(session->report));
    return OK;
}

static status run_rebuild(struct session *session)
{
    TRY(session_open_store(session));
    TRY(rebuild_run(session, REBUILD_ALL, "Rebuilding"));
    return rebuild_conclude(session);
}

const struct command command_rebuild = {
    .name = "rebuild",
    .summary = "bring every fragment back, and spread them evenly",
    .details = "Counts every absent disk as lost, rebuilds what it held, the most endangered data "
               "first, spreads the store evenly over its disks, and recodes what was written at an "
               "older, weaker default. It returns when that is done, "
               "gives way to backups meanwhile, and goes on where it stopped if run again.\n\n"
               "A cluster does all this by itself, after the settling time. If data is lost, this "
               "names each snapshot and path and exits 4; bring back a disk, or back the same "
               "data up again.",
    .run = run_rebuild,
};
