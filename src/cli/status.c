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

static void print_text(struct session *session, const struct store_report *report)
{
    struct output *output = &session->output;
    int width = node_column_width(session, report);
    health_print(output, report);
    output_line(output, "Blocks are coded %u+%u by default, in %u supernode%s.",
                report->width - report->redundancy, report->redundancy, report->supernodes,
                plural(report->supernodes));
    output_blank_line(output);
    output_line(output, DISK_ROW, "STATE", "USED", "CAPACITY", width, width ? "NODE" : "", "DISK");
    for (size_t i = 0; i < report->disk_count; i++) {
        const struct disk_report *disk = &report->disks[i];
        struct label used = size_format(disk->used_bytes);
        struct label capacity = size_format(disk->capacity_bytes);
        bool is_known = disk->capacity_bytes > 0;
        output_line(output, DISK_ROW, disk->state, is_known ? used.text : "-",
                    is_known ? capacity.text : "-", width, width ? disk->node : "", disk->path);
    }
}

static json_t *disks_to_json(const struct store_report *report)
{
    json_t *disks = json_array();
    for (size_t i = 0; i < report->disk_count; i++) {
        const struct disk_report *disk = &report->disks[i];
        const struct json_field fields[] = {
            {"path", json_from_raw(disk->path)},
            {"node", json_from_raw(disk->node)},
            {"state", json_string(disk->state)},
            {"used_bytes", json_count(disk->used_bytes)},
            {"capacity_bytes", json_count(disk->capacity_bytes)},
        };
        if (json_array_append_new(disks, json_from_fields(fields, COUNT_OF(fields))) != 0) {
            json_decref(disks);
            return NULL;
        }
    }
    return disks;
}

static json_t *report_to_json(const struct store_report *report)
{
    const struct json_field fields[] = {
        {"health", json_string(health_name(report->health))},
        {"survives_disks", json_count(report->survives_disks)},
        {"survives_nodes", json_count(report->survives_nodes)},
        {"width", json_count(report->width)},
        {"redundancy", json_count(report->redundancy)},
        {"supernodes", json_count(report->supernodes)},
        {"pending_bytes", json_count(report->pending_bytes)},
        {"lost_blocks", json_count(report->lost_blocks)},
        {"disks", disks_to_json(report)},
    };
    return json_from_fields(fields, COUNT_OF(fields));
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
        output_json_end_object(&session->output, report_to_json(&report));
    store_report_free(&report);
    return code;
}

const struct command command_status = {
    .name = "status",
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
