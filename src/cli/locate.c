#include "base/units.h"
#include "cli/session.h"
#include "cli/watch.h"
#include "client/admin.h"
#include "snapshot/browse.h"

#include <stdlib.h>

struct tally {
    sherd_store *store;
    uint64_t *bytes; /* by disk number */
    size_t count;
};

static status add_leaves(void *context, sherd_batch *addresses)
{
    const struct tally *tally = context;
    return admin_locate(tally->store, addresses, tally->bytes, tally->count);
}

static void print_disk(struct session *session, const struct disk_report *disk, uint64_t bytes)
{
    const char *state = disk_condition_name(disk->state);
    if (!session->json) {
        output_line(&session->output, "%-8s %10s  %s%s%s", state, size_format(bytes).text,
                    session->is_cluster ? disk->node : "", session->is_cluster ? "  " : "",
                    disk->path);
        return;
    }
    const struct json_field fields[] = {
        {"path", json_from_raw(disk->path)},
        {"node", json_from_raw(disk->node)},
        {"state", json_string(state)},
        {"bytes", json_count(bytes)},
    };
    output_json_item(&session->output, json_from_fields(fields, COUNT_OF(fields)));
}

static status locate(struct session *session, const struct snapshot *snapshot,
                     const struct store_report *report)
{
    size_t count = report->disk_count ? report->disks[report->disk_count - 1].number + 1 : 1;
    struct tally tally = {session->store, calloc(count, sizeof(uint64_t)), count};
    struct observer observer = watch_start(session, NULL);
    status code = tally.bytes ? snapshot_leaves(session->store, snapshot,
                                                arguments_operand(&session->arguments, 1),
                                                &observer, add_leaves, &tally)
                              : error_memory();
    if (code == OK && !session->json)
        output_line(&session->output, "%-8s %10s  %s", "STATE", "BYTES", "DISK");
    output_json_list_key(&session->output, "disks");
    for (size_t i = 0; code == OK && i < report->disk_count; i++)
        if (report->disks[i].number < count && tally.bytes[report->disks[i].number])
            print_disk(session, &report->disks[i], tally.bytes[report->disks[i].number]);
    if (code == OK && session->json)
        output_json_end_object(&session->output,
                               json_pack("{so}", "snapshot", json_from_raw(snapshot->label)));
    free(tally.bytes);
    return code;
}

static status run_locate(struct session *session)
{
    struct snapshot snapshot;
    struct store_report report = {0};
    TRY(session_find_snapshot(session, arguments_operand(&session->arguments, 0), &snapshot));
    TRY(admin_status(session->store, &report));
    status code = locate(session, &snapshot, &report);
    store_report_free(&report);
    return code;
}

const struct command command_locate = {
    .name = "locate",
    .operands = "SNAPSHOT [PATH]",
    .min_operands = 1,
    .max_operands = 2,
    .summary = "show which disks hold a snapshot or a file",
    .details = "Lists the disks that hold the contents of a snapshot, or of one path in it, with "
               "the bytes on each, parity included. "
               "A block that is used twice counts twice. Data that is being moved counts where it "
               "was until all of its component has arrived.",
    .run = run_locate,
};
