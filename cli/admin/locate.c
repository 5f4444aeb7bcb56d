/* `sherd locate` shows which disks hold a snapshot or a file, and how their fragments were found.
 */
#include "base/text/units.h"
#include "cli/frame/progress.h"
#include "cli/frame/session.h"
#include "client/admin.h"
#include "snapshot/history/series_tip.h"
#include "snapshot/tree/browse.h"

#include <stdlib.h>

struct bytes_by_disk {
    sherd_store *store;
    uint64_t (*bytes)[STEP_COUNT]; /* by disk number */
    size_t count;
};

static status add_leaves(void *context, sherd_batch *addresses)
{
    const struct bytes_by_disk *totals = context;
    return admin_locate(totals->store, addresses, totals->bytes, totals->count);
}

static void print_disk(struct session *session, const Pb__DiskReport *disk, enum locate_step step,
                       uint64_t bytes)
{
    static const char *const step_names[STEP_COUNT] = {"map", "trail", "filter", "search", "none"};
    const char *state = disk_condition_name(disk->state);

    output_line(&session->output, "%-8s %10s  %-8s  %s%s%s", state, size_format(bytes).text,
                step_names[step], session->is_cluster ? disk->node : "",
                session->is_cluster ? "  " : "", disk->path);
    const struct json_field fields[] = {
        {"path", json_from_raw(disk->path)},
        {"node", json_from_raw(disk->node)},
        {"state", json_string(state)},
        {"bytes", json_count(bytes)},
        {"found_by", json_string(step_names[step])},
    };
    output_json_item(&session->output, json_from_fields(fields, COUNT_OF(fields)));
}

static bool has_searched(const struct bytes_by_disk *totals)
{
    for (size_t disk = 0; disk < totals->count; disk++)
        if (totals->bytes[disk][STEP_SEARCH])
            return true;
    return false;
}

static status run_locate(struct session *session)
{
    struct snapshot snapshot;
    TRY(session_find_snapshot(session, arguments_operand(&session->arguments, 0), &snapshot));
    TRY(snapshot_check_is_here(&snapshot));
    TRY(session_read_report(session));
    size_t disks = session->report->n_disks;
    size_t count = disks ? session->report->disks[disks - 1]->number + 1 : 1;
    struct bytes_by_disk totals = {session->store, calloc(count, sizeof *totals.bytes), count};
    struct observer observer = progress_start(session, NULL);
    status code = totals.bytes ? snapshot_leaves(session->store, &snapshot,
                                                 arguments_operand(&session->arguments, 1),
                                                 &observer, add_leaves, &totals)
                               : error_memory();
    /* A search may have changed what is known of the disks. */
    if (code == OK && has_searched(&totals))
        code = session_read_report(session);
    if (code == OK)
        output_line(&session->output, "%-8s %10s  %-8s  %s", "STATE", "BYTES", "FOUND BY", "DISK");
    output_json_list_key(&session->output, "disks");
    for (size_t i = 0; code == OK && i < session->report->n_disks; i++) {
        const Pb__DiskReport *disk = session->report->disks[i];
        for (enum locate_step step = 0; disk->number < count && step < STEP_COUNT; step++)
            if (totals.bytes[disk->number][step])
                print_disk(session, disk, step, totals.bytes[disk->number][step]);
    }
    if (code == OK)
        output_json_end_object(&session->output,
                               JSON_OBJECT({"snapshot", json_from_raw(snapshot.label)}));
    free(totals.bytes);
    return code;
}

const struct command command_locate = {
    .name = "locate",
    .operands = "SNAPSHOT [PATH]",
    .only_prints = true,
    .summary = "show which disks hold a snapshot or a file",
    .details = "Lists the disks that hold the contents of a snapshot, or of one path in it, with "
               "the bytes on each, parity included, and the step that found them: map, trail, "
               "filter, search or none. "
               "A block that is used twice counts twice. Data that is being moved counts where it "
               "was until all of its component has arrived.",
    .run = run_locate,
};
