#include "base/units.h"
#include "cli/health.h"
#include "client/admin.h"

#include <string.h>

#define DISK_ROW "%-8s %10s %10s  %-*s%s"

/* With the gap after it. A local store has no such column. */
static int node_column_width(const struct session *session, const struct store_report *report)
{
    size_t longest = strlen("NODE");
    for (size_t i = 0; i < report->disk_count; i++)
        longest = MAX(longest, strlen(report->disks[i].node));
    return session->is_cluster ? (int)longest + 2 : 0;
}

static void print_classes(struct output *output, const struct store_report *report)
{
    if (report->class_count == 0)
        return;
    output_line(output, "CLASS  DISKS MAY FAIL  NODES MAY FAIL  TO REBUILD     TO MOVE");
    for (size_t i = 0; i < report->class_count; i++) {
        const struct class_report *class = &report->classes[i];
        output_line(output, "%2u+%-2u  %14u  %14u  %10s  %10s", report->width - class->redundancy,
                    class->redundancy, class->survives.disks, class->survives.nodes,
                    size_format(class->rebuild_bytes).text, size_format(class->move_bytes).text);
    }
    output_blank_line(output);
}

static void print_text(struct session *session, const struct store_report *report)
{
    struct output *output = &session->output;
    int width = node_column_width(session, report);
    health_print(session, report);
    output_line(output, "Blocks are coded %u+%u by default, in %u supernode%s.",
                report->width - report->redundancy, report->redundancy, report->supernodes,
                plural(report->supernodes));
    output_blank_line(output);
    print_classes(output, report);
    output_line(output, DISK_ROW, "STATE", "USED", "CAPACITY", width, width ? "NODE" : "", "DISK");
    for (size_t i = 0; i < report->disk_count; i++) {
        const struct disk_report *disk = &report->disks[i];
        struct label used = size_format(disk->used_bytes);
        struct label capacity = size_format(disk->capacity_bytes);
        bool is_known = disk->capacity_bytes > 0;
        output_line(output, DISK_ROW, disk_condition_name(disk->state), is_known ? used.text : "-",
                    is_known ? capacity.text : "-", width, width ? disk->node : "", disk->path);
    }
}

static status run_status(struct session *session)
{
    TRY(session_open_store(session));
    struct store_report report = {0};
    TRY(admin_status(session->store, &report));
    if (!session->json)
        print_text(session, &report);
    status code = health_conclude(session, &report);
    if (code == OK && session->json)
        output_json_end_object(&session->output, health_to_json(&report));
    store_report_free(&report);
    return code;
}

const struct command command_status = {
    .name = "status",
    .only_prints = true,
    .summary = "say how many disks may fail, and how full they are",
    .details =
        "Says whether the store is healthy, how many disks and nodes may fail without loss, and "
        "how "
        "full each disk is. It reads no file data: 'sherd scrub' finds damage that nothing has "
        "met yet.\n\n"
        "Exits 3 if the store is degraded. If data is lost, it names each snapshot and path "
        "and exits 4.",
    .run = run_status,
};
