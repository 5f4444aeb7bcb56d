#include "cli/health.h"

#include "base/units.h"
#include "snapshot/browse.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

const char *health_name(enum store_health health)
{
    static const char *const names[] = {
        [HEALTH_HEALTHY] = "healthy",
        [HEALTH_DEGRADED] = "degraded",
        [HEALTH_UNAVAILABLE] = "unavailable",
        [HEALTH_LOST] = "lost",
    };
    return names[health];
}

static bool has_many_nodes(const struct store_report *report)
{
    for (size_t i = 1; i < report->disk_count; i++) {
        if (strcmp(report->disks[i].node, report->disks[0].node) != 0)
            return true;
    }
    return false;
}

static void print_margin(struct output *output, const struct store_report *report)
{
    const char *more = report->health == HEALTH_DEGRADED ? " more" : "";
    if (report->survives.disks > 0)
        output_line(output, "Disks that may fail without loss: any %u%s.", report->survives.disks,
                    more);
    else if (report->disk_count == 1)
        output_line(output, "Disks that may fail without loss: none, since there is only one.");
    else
        output_line(output, "Disks that may fail without loss: none.");
    if (!has_many_nodes(report))
        return;
    if (report->survives.nodes > 0)
        output_line(output, "Nodes that may fail without loss: any %u%s.", report->survives.nodes,
                    more);
    else
        output_line(output, "Nodes that may fail without loss: none.");
}

static void print_pending(struct session *session, const struct store_report *report)
{
    struct label bytes = size_format(report->pending_bytes);
    if (report->rate_bytes)
        output_line(&session->output, "Being rebuilt or moved: %s, with %s left.", bytes.text,
                    duration_format(report_seconds_left(report)).text);
    else if (report->settling_seconds)
        output_line(
            &session->output,
            "Waiting to be rebuilt or moved: %s. That begins in %s, unless what is absent returns.",
            bytes.text, duration_format(report->settling_seconds).text);
    else
        output_line(&session->output, "Waiting to be rebuilt or moved: %s.%s", bytes.text,
                    session->is_cluster ? "" : " 'sherd rebuild' does that.");
}

void health_print(struct session *session, const struct store_report *report)
{
    struct output *output = &session->output;
    if (report->health == HEALTH_HEALTHY)
        output_line(output, "The store is healthy.");
    else if (report->health == HEALTH_DEGRADED)
        output_line(output, "The store is degraded, and everything can still be restored.");
    else
        output_line(output, "The store has lost data: %" PRIu64 " block%s cannot be rebuilt.",
                    report->lost_blocks, plural(report->lost_blocks));
    print_margin(output, report);
    if (report->pending_bytes > 0)
        print_pending(session, report);
}

static json_t *classes_to_json(const struct store_report *report)
{
    json_t *classes = json_array();
    for (size_t i = 0; classes && i < report->class_count; i++) {
        const struct class_report *class = &report->classes[i];
        const struct json_field fields[] = {
            {"redundancy", json_count(class->redundancy)},
            {"survives_disks", json_count(class->survives.disks)},
            {"survives_nodes", json_count(class->survives.nodes)},
            {"rebuild_bytes", json_count(class->rebuild_bytes)},
            {"move_bytes", json_count(class->move_bytes)},
        };
        classes = json_push(classes, json_from_fields(fields, COUNT_OF(fields)));
    }
    return classes;
}

static json_t *disks_to_json(const struct store_report *report)
{
    json_t *disks = json_array();
    for (size_t i = 0; i < report->disk_count; i++) {
        const struct disk_report *disk = &report->disks[i];
        char id[2 * ID_BYTES + 1];
        hex_format(id, disk->id, ID_BYTES);
        const struct json_field fields[] = {
            {"id", json_string(id)},
            {"path", json_from_raw(disk->path)},
            {"node", json_from_raw(disk->node)},
            {"state", json_string(disk_condition_name(disk->state))},
            {"used_bytes", json_count(disk->used_bytes)},
            {"capacity_bytes", json_count(disk->capacity_bytes)},
        };
        disks = json_push(disks, json_from_fields(fields, COUNT_OF(fields)));
    }
    return disks;
}

json_t *health_to_json(const struct store_report *report)
{
    const struct json_field fields[] = {
        {"health", json_string(health_name(report->health))},
        {"survives_disks", json_count(report->survives.disks)},
        {"survives_nodes", json_count(report->survives.nodes)},
        {"width", json_count(report->width)},
        {"redundancy", json_count(report->redundancy)},
        {"supernodes", json_count(report->supernodes)},
        {"pending_bytes", json_count(report->pending_bytes)},
        {"seconds_left", report->rate_bytes || !report->pending_bytes
                             ? json_count(report_seconds_left(report))
                             : json_null()},
        {"settling_seconds", json_count(report->settling_seconds)},
        {"classes", classes_to_json(report)},
        {"lost_blocks", json_count(report->lost_blocks)},
        {"disks", disks_to_json(report)},
    };
    return json_from_fields(fields, COUNT_OF(fields));
}

struct loss_search {
    struct session *session;
    const struct snapshot *snapshot;
    const char *verdict;
};

static void print_loss(void *context, enum problem problem, const char *path, const char *reason)
{
    (void)problem;
    const struct loss_search *search = context;
    struct output *output = &search->session->output;
    const char *label = search->snapshot->label;
    if (!search->session->json) {
        output_line(output, "%s: %s %s: %s", search->verdict, label, path, reason);
        return;
    }
    const struct json_field fields[] = {
        {"snapshot", json_from_raw(label)},
        {"path", json_from_raw(path)},
        {"reason", json_from_raw(reason)},
    };
    output_json_item(output, json_from_fields(fields, COUNT_OF(fields)));
}

status health_name_losses(struct session *session, const char *verdict)
{
    output_json_list_key(&session->output, "lost");
    struct snapshot_list list = {0};
    size_t affected = 0;
    status code = snapshot_list(session->store, NULL, &list);
    for (size_t i = 0; code == OK && i < list.count; i++) {
        struct loss_search search = {session, &list.items[i], verdict};
        const struct observer observer = {.context = &search, .problem = print_loss};
        uint64_t lost = 0;
        if (!search.snapshot->is_elsewhere)
            code = snapshot_find_lost(session->store, search.snapshot, &observer, &lost);
        affected += lost > 0;
        if (code == ERR_NEWER) {
            terminal_message(&session->terminal, "not checked: %s", error_message());
            code = OK;
        }
    }
    if (code == OK && !session->json)
        output_line(&session->output, "Snapshots affected: %zu of %zu.", affected, list.count);
    free(list.items);
    return code;
}

status health_conclude(struct session *session, const struct store_report *report)
{
    output_json_list_key(&session->output, "lost");
    if (report->health == HEALTH_DEGRADED)
        session_raise_exit(session, EXIT_INCOMPLETE);
    if (report->health != HEALTH_LOST)
        return OK;
    session_raise_exit(session, EXIT_LOST);
    if (!session->json)
        output_blank_line(&session->output);
    TRY(health_name_losses(session, "lost"));
    if (!session->json)
        output_line(&session->output,
                    "Bring back any absent disk. 'sherd restore' returns all that is not named.");
    return OK;
}
