#include "cli/admin/gc.h"

#include "base/text/units.h"
#include "cli/frame/health.h"
#include "client/admin.h"

#include <inttypes.h>

static const int64_t quiet_wait_ns = 2 * SECOND_NS;

status gc_drive(struct session *session, Pb__GcProgress *progress)
{
    struct progress shown = {0};
    int64_t notice_ns = NO_DEADLINE;
    for (enum gc_stage stage = GC_UNBEGUN; progress->stage != GC_DONE; stage = progress->stage) {
        uint64_t pending_bytes = progress->pending_bytes;
        TRY(admin_gc_step(session->store, progress));
        int64_t now_ns = env_now_ns(&session->env);
        if (progress->stage != stage) {
            terminal_start_bar(&session->terminal,
                               progress->stage == GC_RECLAIMING ? "Reclaiming" : "Counting");
            notice_ns = progress->stage == GC_WAITING ? now_ns + quiet_wait_ns : NO_DEADLINE;
        }
        if (now_ns > notice_ns) {
            terminal_message(
                &session->terminal,
                "waiting for a backup that does not answer; its lease ends in seconds");
            notice_ns = NO_DEADLINE;
        }
        shown.done_bytes += pending_bytes - MIN(pending_bytes, progress->pending_bytes);
        shown.total_bytes = shown.done_bytes + progress->pending_bytes;
        terminal_update_bar(&session->terminal, shown);
    }
    terminal_end_bar(&session->terminal);
    return OK;
}

static void print_audit(struct session *session, const Pb__GcProgress *audit)
{
    struct output *output = &session->output;
    const struct json_field fields[] = {
        {"differences", json_count(audit->differences)},
        {"reachable_blocks", json_count(audit->reachable_blocks)},
        {"unreachable_blocks", json_count(audit->unreachable_blocks)},
        {"missing_blocks", json_count(audit->missing_blocks)},
        {"freed_bytes", json_count(0)},
    };
    output_json_end_object(output, json_from_fields(fields, COUNT_OF(fields)));
    if (audit->missing_blocks)
        session_raise_exit(session, EXIT_LOST);

    output_line(output,
                "The roots reach %" PRIu64 " block%s, and %" PRIu64 " more wait%s to be collected.",
                audit->reachable_blocks, plural(audit->reachable_blocks), audit->unreachable_blocks,
                audit->unreachable_blocks == 1 ? "s" : "");
    if (audit->differences)
        output_line(output,
                    "Counts that were wrong: %" PRIu64
                    ". All counts are void now, and the next collection makes them anew.",
                    audit->differences);
    else
        output_line(output, "Every count is right.");
    if (audit->missing_blocks)
        output_line(output,
                    "Blocks that a root needs and the store lacks: %" PRIu64
                    ". 'sherd scrub' names the snapshots.",
                    audit->missing_blocks);
}

static void print_collected(struct session *session, const Pb__GcProgress *gc)
{
    bool is_dry = gc->task == GC_DRY;

    const struct json_field fields[] = {
        {"freed_bytes", json_count(is_dry ? gc->dead_bytes : gc->freed_bytes)},
        {"dead_bytes", json_count(gc->dead_bytes)},
        {"dead_blocks", json_count(gc->dead_blocks)},
        {"count_seconds", json_real((double)gc->count_ns / (double)SECOND_NS)},
        {"dry_run", json_boolean(is_dry)},
        {"base_bytes", is_dry ? json_count(gc->base_bytes) : json_null()},
    };
    output_json_end_object(&session->output, json_from_fields(fields, COUNT_OF(fields)));
    if (is_dry) {
        output_line(&session->output, "Would free %s, in %" PRIu64 " block%s.",
                    size_format(gc->dead_bytes).text, gc->dead_blocks, plural(gc->dead_blocks));
        if (gc->base_bytes)
            output_line(&session->output,
                        "%s is kept only because newer data is stored as changes to it.",
                        size_format(gc->base_bytes).text);
    } else {
        output_line(&session->output,
                    "Collected %" PRIu64 " block%s of %s, and freed %s on disk, with parity.",
                    gc->dead_blocks, plural(gc->dead_blocks), size_format(gc->dead_bytes).text,
                    size_format(gc->freed_bytes).text);
    }
}

/* A snapshot that needs what is given up would stay broken, with nothing left to show that. */
static status check_nothing_needs_the_lost(struct session *session)
{
    size_t affected;
    TRY(health_name_losses(session, "lost", &affected));
    if (!affected)
        return OK;
    output_json_end_object(&session->output, JSON_OBJECT({"refused", json_true()}));
    return error_new(ERR_REFUSED,
                     "restore what you can of the snapshots that are named, and forget them first");
}

static status run_gc(struct session *session)
{
    const struct arguments *arguments = &session->arguments;
    bool is_dry = arguments_flag(arguments, "dry-run"), audits = arguments_flag(arguments, "audit");
    Pb__GcProgress progress = {.task = audits   ? GC_AUDIT
                                       : is_dry ? GC_DRY
                                                : GC_RUN,
                               .abandons = arguments_flag(arguments, "abandon"),
                               .accepts_loss = arguments_flag(arguments, "accept-loss")};
    if (audits && (is_dry || progress.abandons || progress.accepts_loss))
        return usage_error(session, "--audit takes no other option");
    if (is_dry && progress.accepts_loss)
        return usage_error(session, "give --dry-run or --accept-loss, not both");
    TRY(session_open_store(session));
    if (progress.accepts_loss)
        TRY(check_nothing_needs_the_lost(session));
    TRY(gc_drive(session, &progress));
    if (progress.lacks_room)
        terminal_message(&session->terminal,
                         "a disk has no room to rewrite its containers; free a few MB on the one "
                         "that 'sherd status' calls full, and run this again");
    if (is_dry) {
        Pb__GcProgress bases = {.task = GC_BASES};
        TRY(gc_drive(session, &bases));
        progress.base_bytes = bases.base_bytes;
    }
    (audits ? print_audit : print_collected)(session, &progress);
    return OK;
}

static const struct option options[] = {
    {.name = "dry-run",
     .help = "only say what would be freed, and what is kept as the bases of deltas"},
    {.name = "audit", .help = "check every count against the roots, and delete nothing"},
    {.name = "abandon",
     .help =
         "also free what interrupted backups have written, which is otherwise kept for two days"},
    {.name = "accept-loss",
     .help = "give up for good the records that every disk has lost, which stop a collection"},
    {0},
};

const struct command command_gc = {
    .name = "gc",
    .summary = "free the space that no snapshot needs",
    .details = "Finds the blocks that no snapshot needs, and returns when their space is free. "
               "Backups and restores go on meanwhile. "
               "Its work follows what has changed since it last ran. A container that is less than "
               "a twentieth dead is left for later.",
    .options = options,
    .run = run_gc,
};
