#include "cli/admin/key_reseal.h"

#include "base/text/units.h"
#include "cli/admin/gc.h"
#include "client/admin.h"

#include <inttypes.h>

static status run_stage(struct session *session, Pb__ResealProgress *progress)
{
    enum reseal_stage stage = progress->stage;
    terminal_start_bar(&session->terminal, stage == RESEAL_PURGING ? "Purging" : "Resealing");
    while (progress->stage == stage) {
        TRY(admin_reseal_step(session->store, progress));
        terminal_update_bar(
            &session->terminal,
            (struct progress){.total_bytes = MAX(progress->total_bytes, progress->done_bytes),
                              .done_bytes = progress->done_bytes});
    }
    terminal_end_bar(&session->terminal);
    return OK;
}

/* Lost data may stop a collection, and the copies that were replaced can be purged all the same. */
static status collect(struct session *session, bool *has_collected)
{
    status code = gc_drive(session, &(Pb__GcProgress){.task = GC_RUN});
    *has_collected = code == OK;
    if (code != ERR_CORRUPT && code != ERR_RETRY && code != ERR_UNAVAILABLE)
        return code;
    terminal_end_bar(&session->terminal);
    terminal_message(&session->terminal, "forgotten data may still have an old key: %s",
                     error_message());
    return OK;
}

static void warn_of_leftovers(struct terminal *terminal, const Pb__ResealProgress *progress)
{
    if (progress->unreadable_blocks)
        terminal_message(terminal,
                         "%" PRIu64 " unreadable block%s may still have an old key; run 'sherd "
                         "scrub', and then 'sherd key reseal'",
                         progress->unreadable_blocks, plural(progress->unreadable_blocks));
    if (progress->absent_disks)
        terminal_message(terminal,
                         "data of an old key is still on %" PRIu32 " absent disk%s; run 'sherd key "
                         "reseal' when all are back",
                         progress->absent_disks, plural(progress->absent_disks));
    else if (progress->moving_components)
        terminal_message(terminal,
                         "data of an old key may be left where %" PRIu32 " component%s moved from; "
                         "run 'sherd rebuild', and then 'sherd key reseal'",
                         progress->moving_components, plural(progress->moving_components));
}

status reseal_run(struct session *session, json_t *object)
{
    Pb__ResealProgress progress = {0};
    bool has_collected = true;
    while (progress.stage != RESEAL_DONE) {
        if (progress.stage == RESEAL_PURGING)
            TRY(collect(session, &has_collected));
        TRY(run_stage(session, &progress));
    }
    bool is_complete = has_collected && reseal_is_complete(&progress);
    warn_of_leftovers(&session->terminal, &progress);
    if (!is_complete)
        session_raise_exit(session, EXIT_INCOMPLETE);

    const struct json_field fields[] = {
        {"resealed_blocks", json_count(progress.resealed_blocks)},
        {"resealed_bytes", json_count(progress.resealed_bytes)},
        {"unreadable_blocks", json_count(progress.unreadable_blocks)},
        {"absent_disks", json_count(progress.absent_disks)},
        {"complete", json_boolean(is_complete)},
    };
    if (json_object_update_new(object, json_from_fields(fields, COUNT_OF(fields))) != 0)
        return error_memory();
    output_line(&session->output, "Resealed %" PRIu64 " block%s of %s.%s", progress.resealed_blocks,
                plural(progress.resealed_blocks), size_format(progress.resealed_bytes).text,
                is_complete ? " All data has the newest key." : "");
    return OK;
}

static status run_key_reseal(struct session *session)
{
    TRY(session_open_store(session));
    json_t *object = json_object();
    status code = reseal_run(session, object);
    if (code == OK)
        output_json_end_object(&session->output, json_incref(object));
    json_decref(object);
    return code;
}

const struct command command_key_reseal = {
    .name = "key reseal",
    .summary = "move old data to the newest sealing key",
    .details = "Rewrites all data that was saved before the passphrase was last changed, collects, "
               "and takes the old copies off the disks. Backups and restores go on meanwhile. If "
               "it is interrupted, run it again: it rewrites only what is left.\n\n"
               "Exits 3 if absent disks or unreadable blocks keep data of an old key.",
    .run = run_key_reseal,
};
