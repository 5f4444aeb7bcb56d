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
    if (report->survives_disks > 0)
        output_line(output, "Disks that may fail without loss: any %u%s.", report->survives_disks,
                    more);
    else if (report->disk_count == 1)
        output_line(output, "Disks that may fail without loss: none, since there is only one.");
    else
        output_line(output, "Disks that may fail without loss: none.");
    if (!has_many_nodes(report))
        return;
    if (report->survives_nodes > 0)
        output_line(output, "Nodes that may fail without loss: any %u%s.", report->survives_nodes,
                    more);
    else
        output_line(output, "Nodes that may fail without loss: none.");
}

void health_print(struct output *output, const struct store_report *report)
{
    if (report->health == HEALTH_HEALTHY)
        output_line(output, "The store is healthy.");
    else if (report->health == HEALTH_DEGRADED)
        output_line(output, "The store is degraded, and everything can still be restored.");
    else
        output_line(output, "The store has lost data: %" PRIu64 " block%s cannot be rebuilt.",
                    report->lost_blocks, plural(report->lost_blocks));
    print_margin(output, report);
    if (report->pending_bytes > 0)
        output_line(output, "Fragments that are missing or damaged: %s.",
                    size_format(report->pending_bytes).text);
}

struct loss_search {
    struct session *session;
    const struct snapshot *snapshot;
};

static void print_loss(void *context, enum problem problem, const char *path, const char *reason)
{
    (void)problem;
    const struct loss_search *search = context;
    struct output *output = &search->session->output;
    const char *label = search->snapshot->label;
    if (!search->session->json) {
        output_line(output, "lost: %s %s: %s", label, path, reason);
        return;
    }
    const struct json_field fields[] = {
        {"snapshot", json_from_raw(label)},
        {"path", json_from_raw(path)},
        {"reason", json_from_raw(reason)},
    };
    output_json_item(output, json_from_fields(fields, COUNT_OF(fields)));
}

static status print_losses(struct session *session)
{
    struct snapshot_list list = {0};
    size_t affected = 0;
    status code = snapshot_list(session->store, NULL, &list);
    for (size_t i = 0; code == OK && i < list.count; i++) {
        struct loss_search search = {session, &list.items[i]};
        const struct observer observer = {.context = &search, .problem = print_loss};
        uint64_t lost = 0;
        code = snapshot_find_lost(session->store, search.snapshot, &observer, &lost);
        affected += lost > 0;
        if (code == ERR_NEWER) {
            console_message(&session->console, "not checked: %s", error_message());
            code = OK;
        }
    }
    if (code == OK && !session->json) {
        output_line(&session->output, "Snapshots affected: %zu of %zu.", affected, list.count);
        output_line(&session->output,
                    "Bring back any absent disk. 'sherd restore' returns all that is not named.");
    }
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
    return print_losses(session);
}
